"""Naming what a server sends in place of a transport stream."""

import re

_SIGNATURES = {
    rb"\x1a\x45\xdf\xa3": "Matroska or WebM",
    rb"(?s:.{4})(ftyp|styp|moof|moov)": "MP4",
    rb"\x00\x00\x01\xba": "an MPEG programme stream",
    rb"\x00\x00\x00?\x01": "video without a container",
    rb"FLV\x01": "FLV",
    rb"RIFF": "AVI or WAV",
    rb"OggS": "Ogg",
    rb"ID3": "MP3 or AAC",
    rb"\x1f\x8b": "gzip",
    rb"\xff\xd8\xff|\x89PNG|GIF8": "a picture",
}
_TEXT_SIGNATURES = {
    r"#EXT|\[playlist\]|(https?|rtsp|rtp|udp)://|(<\?xml[^>]*>\s*)?<(MPD|playlist|asx)": (
        "a playlist"
    ),
    r"<": "a web page",
    r"[^\x00-\x08]+\Z": "text",
}


def name_format(head: bytes) -> str | None:
    """Of what begins with `head`. A transport stream may be misnamed, so rule that out first."""
    for signature, name in _SIGNATURES.items():
        if re.match(signature, head):
            return name
    is_utf16 = head.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = head.decode("utf-16" if is_utf16 else "utf-8-sig", "replace").lstrip()
    names = (name for each, name in _TEXT_SIGNATURES.items() if re.match(each, text, re.IGNORECASE))
    return next(names, None)
