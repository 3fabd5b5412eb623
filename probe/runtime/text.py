"""Text that crosses the probe's edge: passwords that users write, and strings shown to them."""

import functools
import logging
from pathlib import Path

from probe.errors import UsageError
from probe.runtime.user_files import PASSWORD, read_user_text

_log = logging.getLogger(__name__)


def read_password(path: Path) -> str:
    """The first line of a file. That of a pipe is kept, as each reconnection asks again."""
    try:
        is_pipe = path.is_fifo()
    except OSError:
        is_pipe = False  # reading it will name the cause
    return _first_line_once(path) if is_pipe else _first_line(path)


def _first_line(path: Path) -> str:
    password = read_user_text(path, PASSWORD).partition("\n")[0]
    if not password:
        raise UsageError(f"{path} holds no password; put it on the first line")
    if password != password.strip():
        _warn_of_spaces(path)
    return password


_first_line_once = functools.cache(_first_line)


@functools.cache
def _warn_of_spaces(path: Path) -> None:
    _log.warning(
        "the first line of %s begins or ends with a space, which a password keeps",
        printable(str(path)),
    )


def printable(text: str) -> str:
    """`text` on one line, with control characters spelt out so that a terminal obeys none."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
