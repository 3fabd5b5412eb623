"""The archive and its HTTP client, against a server that answers as each test tells it."""

import ssl
import threading
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import trustme

from probe.fleet.archive import Archive
from probe.fleet.database import Database, DatabaseSettings, WriteError
from probe.fleet.records import Rejection
from tests.support.messages import report
from tests.support.mosquitto import wait_for


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        status = self.server.answer(body)
        self.server.requests.append((self.path, self.headers["Authorization"]))
        if status == 204:
            self.server.stored += body
        self.send_response(status)
        self.send_header("Content-Length", "0")
        self.end_headers()
        self.close_connection = self.server.hangs_up

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.answer = lambda _: 204
        server.stored, server.requests, server.hangs_up = b"", [], False
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def archive(server):
    archive = Archive(Database(DatabaseSettings(server.url)).write, capacity=10)
    archive.start()
    yield archive
    archive.stop(60)
    archive.check()


def offer(archive, messages, acknowledged):
    for number, message in enumerate(messages):
        archive.take(message, partial(acknowledged.append, number))


@pytest.mark.parametrize("status", [302, 400, 401, 404, 429, 503])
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


def test_credentials_come_from_files(server, tmp_path):
    secret = tmp_path / "secret"
    secret.write_text("open sesame\r\n")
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
