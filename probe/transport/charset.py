"""DVB text: ETSI EN 300 468, annex A."""

import re
import unicodedata

_SELECTED = {
    **{selector: f"iso8859_{selector + 4}" for selector in (1, 2, 3, 4, 5, 6, 7, 9, 10, 11)},
    0x11: "utf_16_be",
    0x12: "euc_kr",
    0x13: "gb2312",
    0x14: "utf_16_be",
    0x15: "utf_8",
}
_ISO_8859_BY_NUMBER = 0x10
_ISO_8859_PARTS = frozenset(range(1, 17)) - {12}
_FIRST_CHARACTER = 0x20

# Figure A.1: ISO/IEC 6937 with the euro sign, from 0xA0. Python has no codec for it.
_UPPER_HALF = (
    "\u00a0¡¢£€¥\ufffd§¤\u2018“«←↑→↓"
    "°±²³\u00d7µ¶·÷\u2019”»¼½¾¿"
    "\ufffd\u0300\u0301\u0302\u0303\u0304\u0306\u0307"
    "\u0308\ufffd\u030a\u0327\ufffd\u030b\u0328\u030c"
    "―¹®©™♪¬¦\ufffd\ufffd\ufffd\ufffd⅛⅜⅝⅞"
    "ΩÆĐªĦ\ufffdĲĿŁØŒºÞŦŊŉ"
    "ĸæđðħ\u0131ĳŀłøœßþŧŋ\u00ad"
)
_DEFAULT_TABLE = dict(enumerate(_UPPER_HALF, 0xA0))
_MARK_THEN_LETTER = re.compile("([\u0300-\u036f])(.)")

# Tables A.1 and A.2: emphasis marks and other control codes vanish, and a line break is a space.
_CONTROLS = {
    base + code: " " if code == 0x8A else "" for base in (0, 0xE000) for code in range(0x80, 0xA0)
}


def decode_text(raw: bytes) -> str | None:
    """The text, or None if it is empty or its coding is reserved or compressed."""
    if not raw:
        return None
    if raw[0] >= _FIRST_CHARACTER:
        text = _MARK_THEN_LETTER.sub(r"\2\1", raw.decode("latin_1").translate(_DEFAULT_TABLE))
    elif raw[0] in _SELECTED:
        text = raw[1:].decode(_SELECTED[raw[0]], "replace")
    elif raw[0] == _ISO_8859_BY_NUMBER and (part := int.from_bytes(raw[1:3])) in _ISO_8859_PARTS:
        text = raw[3:].decode(f"iso8859_{part}", "replace")
    else:
        return None
    return unicodedata.normalize("NFC", text.translate(_CONTROLS)).strip(" \0") or None
