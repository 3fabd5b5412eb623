import hashlib
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.request import parse_http_list, parse_keqv_list

import pytest

from probe.sources.address import parse_address
from probe.sources.http import HttpSource
from probe.sources.records import Break, End
from tests.support.live_sources import numbered_packets, running
from tests.support.mosquitto import wait_for

STREAM = numbered_packets(0, 500)
OK = b"HTTP/1.0 200 OK\r\nContent-Type: video/mpeg\r\n\r\n"


@contextmanager
def serving(respond):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(respond(self))

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield parse_address(f"http://127.0.0.1:{server.server_port}/1:0:19?ticket=hunter2")
        server.shutdown()


def chunked(data):
    pieces = [data[at : at + 1000] for at in range(0, len(data), 1000)] + [b""]
    body = b"".join(b"%x\r\n%s\r\n" % (len(piece), piece) for piece in pieces)
    return b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + body


@pytest.mark.parametrize("answer", [OK + STREAM, chunked(STREAM)], ids=["plain", "chunked"])
def test_a_stream_that_ends_is_opened_again_behind_a_break(answer):
    with serving(lambda _: answer) as address, running(HttpSource(address)) as gathered:
        gathered.await_bytes(2 * len(STREAM))
    assert gathered.items()[:3] == [STREAM, Break(input_failed=True), STREAM]
    assert gathered.inbox.take_counters().input_reopens >= 1


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (OK + b"HTTP/1.0 400 Bad Request\r\n\r\n", "answers 200 and then 400 Bad Request"),
        (OK + b"#EXTM3U\nGood morning\n", "no transport stream"),
        (b"HTTP/1.0 404 Not Found\r\n\r\n", "answers 404"),
        (b'HTTP/1.0 401 No\r\nWWW-Authenticate: Basic realm="a"\r\n\r\n', "http.username"),
        (b"HTTP/1.0 302 Moved\r\nLocation: ftp://127.0.0.1:1/\r\n\r\n", "unknown url type"),
        (b"nonsense\r\n", "cannot be reached"),
    ],
)
def test_a_wrong_answer_is_named_and_not_analysed(answer, message):
    with (
        serving(lambda _: answer) as address,
        running(HttpSource(address), reopen=False) as gathered,
    ):
        (end,) = wait_for(gathered.items)
    assert isinstance(end, End)
    assert message in str(end.error)
    assert "hunter2" not in str(end.error)


def basic_login(request):
    if request.headers["Authorization"] == "Basic cm9vdDpzZWNyZXQ=":
        return OK + STREAM
    return b'HTTP/1.0 401 No\r\nWWW-Authenticate: Basic realm="tv"\r\n\r\n'


def digest_login(request):
    def md5(*parts):
        return hashlib.md5(":".join(parts).encode()).hexdigest()

    sent = parse_keqv_list(parse_http_list(request.headers.get("Authorization", "")[7:]))
    proof = (sent.get("nc", ""), sent.get("cnonce", ""), "auth", md5("GET", request.path))
    if sent.get("response") == md5(md5("root", "tv", "secret"), "n", *proof):  # RFC 2617, 3.2.2.1
        return OK + STREAM
    return b'HTTP/1.0 401 No\r\nWWW-Authenticate: Digest realm="tv", qop="auth", nonce="n"\r\n\r\n'


@pytest.mark.parametrize("login", [basic_login, digest_login])
def test_a_challenge_is_answered_from_the_password_file(tmp_path, login):
    (tmp_path / "password").write_text("secret\n")
    with (
        serving(login) as address,
        running(HttpSource(address, "root", tmp_path / "password")) as gathered,
    ):
        assert gathered.await_bytes(len(STREAM)).startswith(STREAM)
