"""The archive and its HTTP client, against a server that answers as each test tells it."""

import base64
import json
import ssl
import threading
import time
from contextlib import contextmanager
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote

import pytest
import trustme

from probe.fleet.answers import PartialWriteError, TooLargeError, WriteError
from probe.fleet.database import Database, DatabaseSettings
from probe.fleet.records import Rejection
from tests.fleet.storing import offer, store
from tests.support.messages import report
from tests.support.mosquitto import wait_for


class Handler(BaseHTTPRequestHandler):
    """The server's `answer` gives a status, or one with a body and headers, or raw bytes."""

    protocol_version = "HTTP/1.1"

    def do_POST(self):
        size = int(self.headers["Content-Length"])
        if size > self.server.reads_at_most:
            self.wfile.write(self.server.last_words)
            self.close_connection = True
            return
        body = self.rfile.read(size)
        self.server.requests.append((self.path, self.headers["Authorization"]))
        answer = self.server.answer(body)
        if isinstance(answer, bytes):
            self.wfile.write(answer)
            self.close_connection = True
            return
        status, text, headers = answer if isinstance(answer, tuple) else (answer, "", {})
        if status == 204:
            self.server.stored += body
        self.send_response(status)
        for name, value in {"Content-Length": len(text), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(text.encode())
        self.close_connection = self.server.hangs_up

    def log_message(self, *_):
        pass


@contextmanager
def serving():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.answer = lambda _: 204
        server.stored, server.requests, server.hangs_up = b"", [], False
        server.reads_at_most, server.last_words = 2**30, b""
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.fixture
def server(running):
    return running(serving())


@pytest.fixture
def archive(server, start_archive):
    return start_archive(server.url, capacity=10)


@pytest.fixture
def secret(tmp_path):
    (tmp_path / "secret").write_text("open sesame\r\n")
    return tmp_path / "secret"


def failure(url, *credentials):
    with pytest.raises(WriteError) as caught:
        Database(DatabaseSettings(url, *credentials)).write(b"a")
    return caught.value


@pytest.mark.parametrize(
    "status", [302, 307, 400, 401, 404, 413, 429, 500, 503, (200, "<html>Log in", {})], ids=str
)
def test_nothing_is_acknowledged_while_every_write_fails(server, archive, status):
    server.answer, acknowledged = lambda _: status, []
    offer(archive, [report(0), Rejection.MALFORMED, report(1)], acknowledged)
    wait_for(lambda: archive.write_failures >= 2)
    assert acknowledged == []
    server.answer = lambda _: 204
    archive.drain(60)
    assert acknowledged == [0, 1, 2]
    assert [archive.outcomes[fate] for fate in ("stored", "malformed", "refused")] == [2, 1, 0]


def test_a_report_that_is_refused_for_good_does_not_block_the_rest(server, archive):
    server.answer, acknowledged = lambda body: 400 if b"device=box3," in body else 204, []
    offer(archive, [report(device=f"box{n}") for n in range(9)], acknowledged)
    archive.drain(60)
    assert acknowledged == list(range(9))
    assert (archive.outcomes["refused"], server.stored.count(b"mos=")) == (1, 8)


def test_a_batch_that_is_too_large_is_split(server, archive):
    server.answer = lambda body: 413 if body.count(b"mos=") > 2 else 204
    offer(archive, [report(seq) for seq in range(9)], [])
    archive.drain(60)
    assert archive.outcomes["stored"] == server.stored.count(b"mos=") == 9


def test_a_full_queue_holds_the_sender_back_and_loses_nothing(server, archive):
    server.answer, acknowledged = lambda _: 503, []
    reports = [report(seq) for seq in range(100)]
    sender = threading.Thread(target=offer, args=(archive, reports, acknowledged))
    sender.start()
    wait_for(lambda: archive.write_failures >= 3)
    assert archive.pending <= 2 * 10
    server.answer = lambda _: 204
    sender.join()
    archive.drain(60)
    assert acknowledged == list(range(100))


def test_a_connection_that_the_server_closed_is_reopened(server):
    server.hangs_up = True
    database = Database(DatabaseSettings(server.url))
    for line in (b"a", b"b", b"c"):
        database.write(line)
    assert server.stored == b"abc"


def test_credentials_come_from_files(server, secret):
    Database(DatabaseSettings(f"{server.url}/api/v2/write?bucket=b", token_file=secret)).write(b"a")
    Database(DatabaseSettings(server.url, "Aladdin", secret)).write(b"a")
    # The second is the example of RFC 7617.
    assert server.requests == [
        ("/api/v2/write?bucket=b", "Token open sesame"),
        ("/write", "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="),
    ]


def test_https_trusts_only_the_given_authority(server, tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    server.socket = context.wrap_socket(server.socket, server_side=True)
    url = server.url.replace("http", "https")
    with pytest.raises(WriteError, match="certificate verify failed"):
        Database(DatabaseSettings(url)).write(b"refused")
    Database(DatabaseSettings(url, ca_file=tmp_path / "ca.pem")).write(b"a")
    assert server.stored == b"a"


def test_a_refusal_of_the_size_is_heard_though_the_server_reads_no_further(server):
    server.reads_at_most, server.last_words = 10, b"HTTP/1.1 413 Too Large\r\n\r\n"
    with pytest.raises(TooLargeError):
        Database(DatabaseSettings(server.url)).write(b"a" * 20_000_000)


def test_a_proxy_that_only_hangs_up_on_large_writes_gets_smaller_ones(server, archive):
    server.reads_at_most = 1000
    store(archive, [report(seq) for seq in range(6)])
    assert server.stored.count(b"mos=") == 6


def test_retry_after_is_obeyed(server, archive):
    times = []
    server.answer = lambda _: (
        times.append(time.monotonic()) or (204 if times[1:] else (429, "", {"Retry-After": "1"}))
    )
    store(archive, [report()])
    assert times[1] - times[0] >= 1


def test_retry_after_is_read_in_each_form_and_bounded(server):
    in_two_minutes = formatdate(time.time() + 120, usegmt=True)
    for value, low_s, high_s in ((in_two_minutes, 30, 120), ("9" * 400, 300, 300), ("soon", 0, 0)):
        server.answer = lambda _, value=value: (503, "", {"Retry-After": value})
        assert low_s <= failure(server.url).pause_s <= high_s


@pytest.mark.parametrize(
    ("status", "text", "is_final"),
    [
        (
            422,
            "failure writing points: partial write: points beyond retention policy dropped=2",
            True,
        ),
        (500, "partial write: points beyond retention policy dropped=2", True),
        (500, "partial write", False),
        (500, "timeout", False),
    ],
)
def test_only_dropped_points_make_a_server_error_final(server, status, text, is_final):
    server.answer = lambda _: (status, json.dumps({"message": text}), {})
    assert isinstance(failure(server.url), PartialWriteError) == is_final


def test_an_answer_that_differs_each_time_does_not_flood_the_log(server, archive, caplog):
    server.answer = lambda _: (503, f"request {len(server.requests)}", {})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("probe.fleet.writer._RETRY_S", (0.001, 0.001))
        offer(archive, [report()], [])
        wait_for(lambda: archive.write_failures > 10)
    assert caplog.text.count("HTTP 503 request") == 5


@pytest.mark.parametrize("status", [307, 308])
def test_a_redirect_on_the_same_server_is_followed_with_the_login(server, secret, status):
    server.answer = lambda _: (
        204 if server.requests[1:] else (status, "", {"Location": "/new?db=w"})
    )
    Database(DatabaseSettings(server.url, token_file=secret)).write(b"a")
    assert (server.stored, server.requests[1]) == (b"a", ("/new?db=w", "Token open sesame"))


def test_a_redirect_to_what_is_no_database_stores_nothing(server):
    server.answer = lambda _: 200 if server.requests[1:] else (307, "", {"Location": "/login"})
    assert "led to no database" in str(failure(server.url))


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_nothing_follows_a_redirect_to_another_server(server, running, secret, status):
    other = running(serving())
    for target in (
        f"{other.url}/write?key=sesame",
        f"//localhost:{server.server_port}/sesame",
        f"http://me:sesame@127.0.0.1:{server.server_port}/",
        "http://[sesame",
    ):
        server.answer = lambda _, target=target: (status, f"see {target}", {"Location": target})
        cause = str(failure(server.url, "me", secret))
        assert "redirect" in cause
        assert "sesame" not in cause
    assert (len(server.requests), other.requests) == (4, [])


@pytest.mark.parametrize("status", [400, 401, 500, None])
def test_no_secret_is_repeated_from_an_answer(server, secret, status):
    def echo(_):
        request = " ".join(filter(None, server.requests[-1]))
        forms = request, quote(request), base64.b64encode(request.encode()).decode()
        text = f"ECHO open sesame {' '.join(forms)} database not found"
        return (status, text, {}) if status else f"{text}\r\n".encode()

    server.answer = echo
    for settings in (
        (server.url, "me", secret),
        (server.url, None, None, secret),
        (f"{server.url}/write?db=w&authKey=sesame",),
        (f"{server.url}/write?db=w;p=sesame",),
        (f"{server.url}/sesame/write",),
    ):
        error = failure(*settings)
        assert ("database not found" if status else "not HTTP") in str(error)
        assert "ECHO" not in str(error)
        assert "sesame" not in f"{error!r} {error.__cause__!r} {DatabaseSettings(*settings)!r}"


def test_without_secrets_an_answer_is_quoted_but_not_its_links(server):
    server.answer = lambda _: (503, "busy\x1b, see https://me:sesame@host/?key=sesame", {})
    assert "HTTP 503 busy\\x1b, see [URL];" in str(failure(server.url))


def late(seq):
    """A report that is held for a minute, since a later one may correct its time."""
    return report(seq, "late", time=42 + 60 * seq, uptime_s=60 * (seq + 1), duration=60)


def test_others_are_stored_past_a_held_report_but_acknowledged_after_it(server, archive):
    offer(archive, [late(0), report(time=time.time())], acknowledged := [])
    wait_for(lambda: server.stored)
    assert (b"late" in server.stored, acknowledged, archive.pending) == (False, [], 2)
    archive.stop(60)
    assert (b"late" in server.stored, acknowledged) == (True, [0, 1])


def test_a_held_report_that_the_broker_sends_again_is_stored_once(server, archive):
    offer(archive, [late(0), report(time=time.time())], before := [])
    wait_for(lambda: server.stored)
    archive.expect_redelivery()
    store(archive, [late(0)])
    assert (server.stored.count(b"wmber,device=late"), before) == (1, [])
