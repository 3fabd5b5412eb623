"""The files that users give: each kind's size limit, and their text. docs/files.md lists both.

Every reader starts here, so that a wrong path, such as that of a recording or of a device with no
end, costs no more than the limit.
"""

import codecs
import re
import stat
from dataclasses import dataclass
from pathlib import Path

from probe.errors import ProbeError, UsageError

_KIB, _MIB = 1 << 10, 1 << 20

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In text decoded with `surrogateescape`: a line that goes beyond ASCII, all in valid UTF-8.
_UTF8_LINE = r"(?m)^[\x00-\x09\x0b-\x7f]*+[^\x00-\x7f\udc80-\udcff][^\n\udc80-\udcff]*+$"


@dataclass(frozen=True, slots=True)
class FileKind:
    name: str
    """As it stands in a sentence."""
    most_bytes: int
    error: type[ProbeError]
    """What a refusal is raised as, which sets the exit status."""
    may_be_windows_1252: bool = False

    def too_large(self, subject: object) -> ProbeError:
        unit, name = (_MIB, "MiB") if self.most_bytes >= _MIB else (_KIB, "KiB")
        return self.error(
            f"{subject} is larger than {self.most_bytes // unit} {name}, "
            f"the limit for {self.name}; check that it is the right file"
        )


CONFIGURATION = FileKind("a configuration", _MIB, UsageError)
PASSWORD = FileKind("a password or token file", 32 * _KIB, UsageError)
"""Whatever its encoding, it then fits the 65,535 bytes of MQTT's password field."""
PEM = FileKind("a certificate or key file", 8 * _MIB, UsageError)
MOS_TABLE = FileKind("a MOS table", 8 * _MIB, UsageError)
FIT = FileKind("a fit", 8 * _MIB, ProbeError)
SHEET = FileKind("a sheet", 32 * _MIB, ProbeError, may_be_windows_1252=True)
STAQ_FEATURES = FileKind("STAQ features", 512 * _MIB, ProbeError)


def check_size(path: Path, kind: FileKind) -> None:
    """Refuse a file that is over its limit, unread. Any other fault is left to its reader."""
    try:
        status = path.stat()
    except OSError:
        return
    if stat.S_ISREG(status.st_mode) and status.st_size > kind.most_bytes:
        raise kind.too_large(path)


def read_user_text(path: Path, kind: FileKind) -> str:
    """The text of a file or a pipe, without its byte-order mark and with `\\n` line ends."""
    check_size(path, kind)
    try:
        with path.open("rb") as file:
            raw = file.read(kind.most_bytes + 1)
    except OSError as cause:
        raise kind.error(f"cannot read {path}: {cause.strerror}; check the path") from cause
    if len(raw) > kind.most_bytes:  # a pipe or a device states no size
        raise kind.too_large(path)
    encoding = _encoding(raw)
    if "\0" in raw.decode(encoding, "ignore"):
        raise kind.error(f"{path} is not a text file; save it as plain text in UTF-8")
    if encoding == "utf-8" and kind.may_be_windows_1252 and _has_no_utf8(raw):
        encoding = "cp1252"
    try:
        return _with_newlines(raw.decode(encoding)).lstrip("\ufeff")
    except UnicodeDecodeError as cause:
        line = _with_newlines(raw[: cause.start].decode(encoding, "replace")).count("\n") + 1
        raise kind.error(f"{path}, line {line}: unknown text encoding; save it as UTF-8") from cause


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if raw[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if raw[:1] == b"\0" else "utf-8"


def _has_no_utf8(raw: bytes) -> bool:
    """A file that mixes encodings must not pass as Windows-1252: a name would get two spellings.

    Whole lines are judged, as a few pairs of Windows-1252 characters happen to be valid UTF-8.
    """
    return not re.search(_UTF8_LINE, _with_newlines(raw.decode("utf-8", "surrogateescape")))


def _with_newlines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
