import shutil
import subprocess

import pytest

from probe.transport.charset import decode_text


@pytest.mark.parametrize(
    ("raw", "text"),
    [
        (b"T\xc2el\xc2e \xcfCT \xe9st \xa4", "Télé ČT Øst €"),
        (b"\x86Das\x87\x8aErste ", "Das Erste"),
        (b"\x01\xbc\xd8\xe0", "Мир"),
        (b"\x03\xd3\xca\xc1\xda", "ΣΚΑΪ"),
        (b"\x05\xde\xf0", "Şğ"),
        (b"\x0b\xa4", "€"),
        (b"\x10\x00\x02\xa3\xf3d\xbc", "Łódź"),
        (b"\x11\x4e\x2d\xe0\x8a\x65\x87", "中 文"),
        (b"\x12\xc7\xd1", "한"),
        (b"\x13\xd6\xd0", "中"),
        (b"\x15caf\xc3\xa9 \xff", "café \ufffd"),
        (b"<b>\n\x1b", "<b>\n\x1b"),
        (b"", None),
        (b"\x15", None),
        (b"\x10\x00\x0cabc", None),
        (b"\x1f\x01abc", None),
    ],
)
def test_names_are_decoded_by_their_first_byte(raw, text):
    assert decode_text(raw) == text


@pytest.mark.skipif(not shutil.which("iconv"), reason="needs iconv")
def test_the_default_table_agrees_with_iconv():
    text = "¡¢£¥§¤«←↑→↓°±²³µ¶·÷»¼½¾¿¹®©™♪¬¦⅛⅜⅝⅞ÆªĦĲĿŁØŒºÞŦŊŉĸæđðħĳŀłøœßþŧŋàéîõāğżüåçőąš"
    command = ["iconv", "-f", "UTF-8", "-t", "ISO_6937"]
    coded = subprocess.run(command, input=text.encode(), capture_output=True, check=False)
    if not coded.stdout:
        pytest.skip("this iconv lacks ISO 6937")
    assert decode_text(coded.stdout) == text
