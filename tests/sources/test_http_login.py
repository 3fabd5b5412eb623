"""Logins, judged by a server that works them out as RFC 7616, clause 3.4.1, says."""

import base64
import hashlib
from urllib.request import parse_http_list, parse_keqv_list

import pytest

from probe.sources.http import HttpSource
from probe.sources.records import Cause
from tests.support.http_server import OK, STREAM, failure_of, redirection, serving
from tests.support.live_sources import running

USER, PASSWORD, REALM = "Jäsøn", "sécret hunter2", "tv, and radio"
BASIC = f'Basic realm="{REALM}"'


def digest(algorithm="MD5", more='qop="auth"', nonce="n/1="):
    return f'Digest realm="{REALM}", {more}, algorithm={algorithm}, nonce="{nonce}", opaque="o"'


def demand(*challenges):
    headers = "".join(f"WWW-Authenticate: {each}\r\n" for each in challenges)
    return f"HTTP/1.0 401 No\r\n{headers}\r\n".encode()


def login_of(request, nonce="n/1="):
    """The kind of a right login, or None."""
    header = request.headers.get("Authorization", "").encode("latin-1").decode()
    if header == "Basic " + base64.b64encode(f"{USER}:{PASSWORD}".encode()).decode():
        return "Basic"
    if not header.startswith("Digest "):
        return None
    sent = parse_keqv_list(parse_http_list(header[7:]))
    algorithm = sent["algorithm"].upper()

    def hashed(*parts):
        name = "sha256" if algorithm.startswith("SHA-256") else "md5"
        return hashlib.new(name, ":".join(parts).encode()).hexdigest()

    secret = hashed(USER, REALM, PASSWORD)
    if algorithm.endswith("-SESS"):
        secret = hashed(secret, nonce, sent["cnonce"])
    counted = (sent["nc"], sent["cnonce"], sent["qop"]) if "qop" in sent else ()
    proof = hashed(secret, nonce, *counted, hashed("GET", request.path))
    expected = {"username": USER, "uri": request.path, "opaque": "o", "response": proof}
    return algorithm if expected.items() <= sent.items() else None


@pytest.fixture
def login(tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n", encoding="utf-8")
    return USER, tmp_path / "password"


def streams(respond, *login):
    with serving(respond) as address, running(HttpSource(address, *login)) as gathered:
        return gathered.await_bytes(len(STREAM)).startswith(STREAM)


@pytest.mark.parametrize(
    ("challenges", "kind"),
    [
        ([BASIC], "Basic"),
        ([digest()], "MD5"),
        ([digest("SHA-256", "qop=auth")], "SHA-256"),
        ([digest('"sha-256"', 'QOP = "auth-int, auth"')], "SHA-256"),
        ([digest("SHA-256-sess")], "SHA-256-SESS"),
        ([digest("MD5-sess")], "MD5-SESS"),
        ([digest(more='domain="/"')], "MD5"),
        ([BASIC, digest(), digest("SHA-256")], "SHA-256"),
        ([f"Negotiate, {digest('SHA-512-256')}, {BASIC}, {digest()}"], "MD5"),
    ],
)
def test_the_safest_challenge_is_answered_from_the_password_file(login, challenges, kind):
    assert streams(lambda r: OK + STREAM if login_of(r) == kind else demand(*challenges), *login)


def test_a_stale_nonce_is_renewed(login):
    def respond(request):
        if login_of(request, "fresh"):
            return OK + STREAM
        return demand(digest(more="stale=TRUE", nonce="fresh") if login_of(request) else digest())

    assert streams(respond, *login)


def test_the_login_follows_a_redirection_to_another_port(login):
    def guarded(answer):
        return lambda request: answer if login_of(request) else demand(digest("SHA-256"))

    with serving(guarded(OK + STREAM)) as second:
        assert streams(guarded(redirection(second.url + "&more")), *login)


def test_the_login_goes_to_no_other_host(login):
    seen = []

    def other_host(request):
        seen.append(request.headers["Authorization"])
        return demand(BASIC)

    with serving(other_host, host="127.0.0.2") as second:
        error = failure_of(
            lambda r: redirection(second.url) if login_of(r) else demand(BASIC), *login
        )
    assert (seen, "goes to no other host" in str(error)) == ([None], True)


def test_a_login_in_a_redirection_is_used():
    with serving(lambda r: OK + STREAM if login_of(r) else demand(BASIC)) as second:
        target = second.url.replace("//", "//J%C3%A4s%C3%B8n:s%C3%A9cret%20hunter2@")
        assert streams(lambda _: redirection(target))


@pytest.mark.parametrize("challenge", [BASIC, digest(), digest("SHA-256")])
def test_a_server_that_wants_a_login_is_named_when_none_is_set(challenge):
    error = failure_of(lambda _: demand(challenge))
    assert "needs a login (401); check that http.username and" in str(error)
    assert error.cause is Cause.LOGIN_NEEDED


@pytest.mark.parametrize(
    ("challenges", "message", "attempts"),
    [
        ([digest()], "answers 401 Unauthorized; check http.username, its password", 2),
        ([digest(more="stale=true")], "answers 401", 3),
        ([digest("SHA-512-256"), "Bearer hunter2"], "Digest with MD5 or SHA-256", 1),
        ([digest(more="qop=auth-int")], "a kind of login that the probe lacks", 1),
        (["Digest"], "a kind of login that the probe lacks", 1),
        ([], "a kind of login that the probe lacks", 1),
    ],
)
def test_a_login_that_fails_is_named_and_not_repeated(login, challenges, message, attempts):
    requests = []
    error = failure_of(lambda request: requests.append(request) or demand(*challenges), *login)
    assert (message in str(error), "hunter2" in str(error)) == (True, False)
    assert (error.cause, len(requests)) == (Cause.LOGIN_NEEDED, attempts)
