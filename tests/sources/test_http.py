import logging
import random
import ssl
import subprocess

import pytest
import trustme

from probe.sources.http import HttpSource
from probe.sources.records import Break, Cause
from tests.support.http_server import OK, STREAM, failure_of, redirection, serving
from tests.support.live_sources import running
from tests.support.mosquitto import wait_for
from tests.support.rig import NULL_PACKET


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
        (OK + b"HTTP/1.0 400 hunter2\r\n\r\n", "answers 200 and then 400 Bad Request"),
        (b"HTTP/1.0 404 /1:0:19?ticket=hunter2\r\n\r\n", "answers 404 Not Found"),
        (b"HTTP/1.0 503 hunter2\r\n\r\n", "answers 503 Service Unavailable; check the server"),
        (b"nonsense hunter2\r\n\r\n", "is no HTTP"),
        (b"HTTP/1.1 200 OK\r\nbad header hunter2\r\n\r\n", "ended the stream"),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nhunter2\r\n", "broke off"),
        (redirection("rtsp://127.0.0.1:1/hunter2"), "no HTTP URL"),
        (redirection("file:///hunter2"), "no HTTP URL"),
        (redirection("http://root:hunter2/x@127.0.0.1/"), "no HTTP URL"),
        (redirection("http://127.0.0.1:99999/hunter2"), "no HTTP URL"),
        (redirection("/again?hunter2"), "redirects more than 10 times"),
    ],
)
def test_a_wrong_answer_is_named_without_any_secret(answer, message, caplog):
    caplog.set_level(logging.DEBUG)
    error = failure_of(lambda _: answer)
    assert (message in str(error), error.cause) == (True, Cause.INPUT_FAILED)
    assert "hunter2" not in str(error) + caplog.text


def test_a_redirection_to_a_dead_server_names_only_the_first():
    with serving(lambda _: b"") as dead:
        target = dead.url.replace("//", "//root:hunter2@")
    message = str(failure_of(lambda _: redirection(target)))
    assert "redirects to another server, which cannot be reached (Connection refused)" in message
    assert "hunter2" not in message


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirection_is_followed_with_its_cookie_and_not_remembered(status):
    paths = []

    def respond(request):
        paths.append(request.path)
        if request.path != "/live%20tv/%C3%A9":
            return redirection("../live tv/é", status, "Set-Cookie: visit=1")
        return OK + STREAM * (request.headers["Cookie"] == "visit=1")

    with serving(respond) as address, running(HttpSource(address)) as gathered:
        gathered.await_bytes(2 * len(STREAM))
    assert paths[:4] == ["/1:0:19?ticket=hunter2", "/live%20tv/%C3%A9"] * 2


@pytest.mark.parametrize(
    "header",
    ["Content-Length: -1", "Transfer-Encoding: identity", "Server : box", "Accept Ranges: none"],
)
def test_a_header_against_the_rules_is_forgiven(header):
    answer = f"HTTP/1.1 200 OK\r\n{header}\r\n\r\n".encode() + STREAM
    with serving(lambda _: answer) as address, running(HttpSource(address)) as gathered:
        assert gathered.await_bytes(len(STREAM)).startswith(STREAM)


@pytest.mark.parametrize(("encoding", "path"), [("utf-8", "/%C3%A9"), ("latin-1", "/%E9")])
def test_a_redirection_and_its_cookie_may_go_beyond_ascii(encoding, path):
    def respond(request):
        if request.path == path and request.headers["Cookie"].startswith("name="):
            return OK + STREAM
        return redirection("/é", 302, "Set-Cookie: name=é").decode().encode(encoding)

    with serving(respond) as address, running(HttpSource(address)) as gathered:
        assert gathered.await_bytes(len(STREAM)).startswith(STREAM)


def encoded(*options):
    command = ["ffmpeg", "-v", "error", "-f", "lavfi", "-i", "testsrc2=s=160x90", "-t", "2"]
    return subprocess.run([*command, *options, "-"], capture_output=True, check=True).stdout


PLAYLIST = "#EXTM3U\n#EXTINF:-1,Télé Genève\nhttp://box/hunter2\n"


@pytest.mark.parametrize(
    ("make_body", "ending"),
    [
        (lambda: encoded("-f", "matroska"), ", but Matroska or WebM"),
        (lambda: encoded("-movflags", "empty_moov", "-f", "mp4"), ", but MP4"),
        (lambda: encoded("-f", "vob"), ", but an MPEG programme stream"),
        (lambda: PLAYLIST.encode(), ", but a playlist"),
        (lambda: PLAYLIST.encode("utf-8-sig") * 500, ", but a playlist"),
        (lambda: PLAYLIST.encode("cp1252"), ", but a playlist"),
        (lambda: PLAYLIST.encode("utf-16"), ", but a playlist"),
        (lambda: "\n<!doctype html><p>Grüße".encode(), ", but a web page"),
        (lambda: b"Go away", ", but text"),
        (lambda: random.Random(1).randbytes(100_000), ""),
    ],
)
def test_what_is_no_transport_stream_is_named_and_not_analysed(make_body, ending):
    body = make_body()
    error = failure_of(lambda _: OK + body)
    assert f"sends no transport stream{ending}; check" in str(error)
    assert error.cause is Cause.NOT_A_TRANSPORT_STREAM


@pytest.mark.parametrize("body", [STREAM[77:], NULL_PACKET, b"#EXTM3U" + STREAM])
def test_a_stream_may_begin_anywhere(body):
    with serving(lambda _: OK + body) as address, running(HttpSource(address)) as gathered:
        assert wait_for(gathered.data).startswith(body[:188])


def test_tls_is_verified_against_the_system_s_authorities(tmp_path, monkeypatch):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    assert "its certificate is refused" in str(failure_of(lambda _: OK + STREAM, tls=tls))
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
    with serving(lambda _: OK + STREAM, tls) as address, running(HttpSource(address)) as gathered:
        assert gathered.await_bytes(len(STREAM)).startswith(STREAM)
