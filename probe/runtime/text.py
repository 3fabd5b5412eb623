"""Text that crosses the probe's edge: files that users write, and strings shown to them."""

import codecs
from pathlib import Path

from probe.errors import ProbeError, UsageError

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_user_text(path: Path, error: type[ProbeError] = ProbeError) -> str:
    """A file in UTF-8, UTF-16 or UTF-32, without its byte-order mark and with `\\n` line ends."""
    try:
        raw = path.read_bytes()
    except OSError as cause:
        raise error(f"cannot read {path}: {cause.strerror}; check the path") from cause
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as cause:
        line = cause.object[: cause.start].decode(encoding, "replace").count("\n") + 1
        raise error(f"{path}, line {line}: unknown text encoding; save it as UTF-8") from cause
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_password(path: Path) -> str:
    """The first line of a file."""
    password = read_user_text(path, UsageError).partition("\n")[0]
    if not password:
        raise UsageError(f"{path} holds no password; put it on the first line")
    return password


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if raw[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if raw[:1] == b"\0" else "utf-8"


def printable(text: str) -> str:
    """`text` on one line, with control characters spelt out so that a terminal obeys none."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
