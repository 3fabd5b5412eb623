"""Answering an HTTP server that wants a login: RFC 9110, clause 11, RFC 7616 and RFC 7617."""

import re
from dataclasses import dataclass, field
from http import HTTPStatus

import httpx

_TOKEN = r"[\w!#$%&'*+.^`|~-]+"
_ELEMENT = re.compile(
    rf'(?P<name>{_TOKEN})(?:\s*=\s*(?:"(?P<quoted>(?:[^"\\]|\\.)*)"|(?P<plain>[^\s,]*)))?'
)
_DIGEST_ALGORITHMS = ("SHA-256", "SHA-256-SESS", "MD5", "MD5-SESS")
"""The best first."""
_DIGEST_PARAMETERS = ("realm", "nonce", "opaque", "algorithm")


@dataclass(frozen=True, slots=True)
class Login:
    username: str
    password: str = field(repr=False)


@dataclass(frozen=True, slots=True)
class Challenge:
    scheme: str
    parameters: dict[str, str]
    """The scheme and the names are in lower case."""

    @property
    def is_stale(self) -> bool:
        """The login was right, and only the nonce had run out."""
        return self.parameters.get("stale", "").lower() == "true"

    @property
    def rank(self) -> int | None:
        """Lower is safer. None if it cannot be answered."""
        if self.scheme == "basic":
            return len(_DIGEST_ALGORITHMS)
        given = self.parameters
        algorithm = given.get("algorithm", "MD5").upper()
        protections = re.split(r"[\s,]+", given.get("qop", "auth").lower())
        is_known = algorithm in _DIGEST_ALGORITHMS and "auth" in protections
        if self.scheme == "digest" and is_known and given.keys() >= {"realm", "nonce"}:
            return _DIGEST_ALGORITHMS.index(algorithm)
        return None


def best_challenge(response: httpx.Response) -> Challenge | None:
    """A server may offer several, in one header or in many."""
    offered: list[Challenge] = []
    for header in response.headers.get_list("www-authenticate"):
        for element in _ELEMENT.finditer(header):
            name = element["name"].lower()
            value = element["plain"] if element["quoted"] is None else element["quoted"]
            if value is None:
                offered.append(Challenge(name, {}))
            elif offered:
                offered[-1].parameters[name] = value
    ranked = {each.rank: each for each in reversed(offered) if each.rank is not None}
    return ranked[min(ranked)] if ranked else None


def answer(request: httpx.Request, challenge: Challenge, login: Login) -> None:
    """Give the request its Authorization header."""
    if challenge.scheme == "basic":
        next(httpx.BasicAuth(login.username, login.password).auth_flow(request))
        return
    # HTTPX takes the first Digest challenge, and only in its plainest spelling.
    given = challenge.parameters
    parameters = [f'{name}="{given[name]}"' for name in _DIGEST_PARAMETERS if name in given]
    header = "Digest " + ", ".join(parameters + ['qop="auth"'] * ("qop" in given))
    flow = httpx.DigestAuth(login.username, login.password).auth_flow(request)
    next(flow)
    headers = [(b"www-authenticate", header.encode())]
    flow.send(httpx.Response(HTTPStatus.UNAUTHORIZED, headers=headers, request=request))
