"""Sending one HTTPX request through `http.client`, which forgives what small servers get wrong.

HTTPX's own transport refuses an answer with `Content-Length: -1`, `Transfer-Encoding: identity` or
a space in a header's name. Players take such streams, so the probe has to take them too.
"""

import http.client
import ssl
from collections.abc import Iterator
from contextlib import closing

import httpx

FAILURES = (OSError, http.client.HTTPException, ValueError)
"""What a request, or the reading of its answer, can raise. Their texts may quote a secret."""
_READ_BYTES = 1 << 18


class Transport(httpx.BaseTransport):
    """Each request has a connection of its own. The answer's extension `fileno` is its socket."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._tls: ssl.SSLContext | None = None

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        connection = self._connection_to(request.url)
        try:
            headers = {name.decode(): value for name, value in request.headers.raw}
            connection.request(request.method, request.url.raw_path.decode(), headers=headers)
            answer = connection.getresponse()
            return httpx.Response(
                answer.status,
                headers=[
                    (n.encode("latin-1"), v.encode("latin-1")) for n, v in answer.getheaders()
                ],
                stream=_Body(answer, connection),
                request=request,
                extensions={"fileno": answer.fileno()},
            )
        except BaseException:
            connection.close()
            raise

    def _connection_to(self, url: httpx.URL) -> http.client.HTTPConnection:
        server = url.netloc.decode()
        if url.scheme == "http":
            return http.client.HTTPConnection(server, timeout=self._timeout_s)
        # The authorities take megabytes, so they are loaded at the first https URL.
        self._tls = self._tls or ssl.create_default_context()
        return http.client.HTTPSConnection(server, timeout=self._timeout_s, context=self._tls)


class _Body(httpx.SyncByteStream):
    def __init__(
        self, answer: http.client.HTTPResponse, connection: http.client.HTTPConnection
    ) -> None:
        self._answer, self._connection = answer, connection

    def __iter__(self) -> Iterator[bytes]:
        while data := self._answer.read1(_READ_BYTES):
            yield data

    def close(self) -> None:
        with closing(self._connection):
            self._answer.close()
