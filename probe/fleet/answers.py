"""What a database's answer to a write means.

An answer may repeat the request's URL and headers, in any encoding. So it is searched for known
phrases, and only those are shown. It is quoted only if the request held nothing secret.
"""

import re
import time
from dataclasses import dataclass
from email.message import Message
from email.utils import parsedate_to_datetime
from http import HTTPStatus

from probe.runtime.text import printable

_MAX_QUOTED_CHARACTERS = 200
_MAX_PAUSE_S = 300.0
_LOGIN = "check --database-username and --database-password-file, or --database-token-file"
_FINAL_URL = "give --database the write URL itself"
_REMEDY_BY_PHRASE = {
    "database is required": "add ?db=NAME to --database",
    "database not found": "create it, or correct db= in --database",
    "retention policy not found": "create it, or correct rp= in --database",
    "points beyond retention policy": "the database keeps nothing so old",
    "outside (of the )?retention": "the database keeps nothing so old",
    "max-values-per-tag limit exceeded": "raise that limit in InfluxDB's configuration",
    "max-series-per-database limit exceeded": "raise that limit in InfluxDB's configuration",
    "cache-max-memory-size exceeded": "the database is overloaded",
    "field type conflict": "another program writes to the same measurement",
    "unable to parse": "see the database's log",
    "no space left on device": "the database's disk is full",
    "read-only mode": "the database's disk may be full",
    "unsupported path requested": "check the path in --database",
}
_REMEDY_BY_STATUS: dict[int, str] = {
    HTTPStatus.UNAUTHORIZED: f"a valid login is needed: {_LOGIN}",
    HTTPStatus.FORBIDDEN: f"this login may not write: {_LOGIN}",
    HTTPStatus.NOT_FOUND: "check the path, and the database, bucket or org, in --database",
    HTTPStatus.METHOD_NOT_ALLOWED: "check the path in --database",
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE: "raise the limit on a request's size",
    HTTPStatus.TOO_MANY_REQUESTS: "the database limits the rate of writes",
}
_BLAMES_THE_CONTENT = (HTTPStatus.BAD_REQUEST, HTTPStatus.UNPROCESSABLE_ENTITY)
_CONFLICT = re.compile(r'conflict: input field \\?"(\w+)\\?" on measurement \\?"(\w+)\\?"')


class WriteError(Exception):
    """The points were not stored, or not all of them. The same write may work later."""

    def __init__(self, cause: str, pause_s: float = 0.0) -> None:
        super().__init__(cause)
        self.pause_s = pause_s
        """How long the database asks to be left alone."""


class RefusedError(WriteError):
    """The database says that the fault lies in the request."""


class TooLargeError(RefusedError):
    """The same points may be accepted in smaller writes."""


class PartialWriteError(RefusedError):
    """InfluxDB has read the points, and left out some. It names only one of its reasons."""

    def __init__(self, cause: str, dropped: int, conflict: tuple[str, str] | None) -> None:
        super().__init__(cause)
        self.dropped = dropped
        """At least so many points."""
        self.conflict = conflict
        """A measurement, and a field that has another type there."""


@dataclass(frozen=True, slots=True)
class Answer:
    status: int
    headers: Message
    text: str
    """The start of the body."""

    @property
    def is_web_page(self) -> bool:
        return self.text.lstrip().startswith("<") or (
            bool(self.text) and self.headers.get_content_type() == "text/html"
        )


def check_stored(answer: Answer, *, may_quote: bool) -> None:
    """Raises a `WriteError` unless the database has accepted every line."""
    status = answer.status
    if HTTPStatus.OK <= status < HTTPStatus.MULTIPLE_CHOICES:
        if answer.is_web_page:
            # A proxy's login form, or the user interface that InfluxDB 2 serves on unknown paths.
            raise WriteError(f"HTTP {status} with a web page; {_FINAL_URL}")
        return
    if status < HTTPStatus.BAD_REQUEST:
        raise WriteError(f"HTTP {status}, a redirect that is not safe to follow; {_FINAL_URL}")
    cause = _cause(answer, may_quote)
    if status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE:
        raise TooLargeError(cause)
    # The last count is the database's own. One before it is part of a quoted tag.
    counts = re.findall(r"dropped=([0-9]{1,9})", answer.text)
    # Without a count, a server error by that name is a cluster's failure to reach its nodes.
    if "partial write" in answer.text and (counts or status in _BLAMES_THE_CONTENT):
        found = _CONFLICT.search(answer.text)
        conflict = (found[2], found[1]) if found else None
        raise PartialWriteError(cause, int(counts[-1]) if counts else 0, conflict)
    if status in _BLAMES_THE_CONTENT:
        raise RefusedError(cause)
    raise WriteError(cause, _pause_s(answer.headers.get("Retry-After", "")))


def _cause(answer: Answer, may_quote: bool) -> str:
    said, remedy = "", _REMEDY_BY_STATUS.get(answer.status)
    for phrase, its_remedy in _REMEDY_BY_PHRASE.items():
        if found := re.search(phrase, answer.text):
            said, remedy = found[0], its_remedy
            break
    if may_quote and not answer.is_web_page:
        # A link may carry the answering side's own secrets.
        text = re.sub(r"\S*(:\\?/|\?\w+=)\S*", "[URL]", answer.text.strip())
        said = printable(text[:_MAX_QUOTED_CHARACTERS])
    return f"HTTP {answer.status} {said}".rstrip() + "; " + (remedy or "see the database's log")


def _pause_s(retry_after: str) -> float:
    """RFC 9110, 10.2.3: a number of seconds, or a date."""
    try:
        if retry_after.strip().isdecimal():
            pause_s = float(retry_after)
        else:
            pause_s = parsedate_to_datetime(retry_after).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0
    return min(max(pause_s, 0.0), _MAX_PAUSE_S)
