import pytest
from hypothesis import given
from hypothesis import strategies as st

from probe.errors import ProbeError, UsageError
from probe.runtime.user_files import CONFIGURATION, PASSWORD, SHEET, read_user_text

MARKED = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "file"

    def read(content, kind=SHEET):
        path.write_bytes(content)
        return read_user_text(path, kind)

    return read


@pytest.mark.parametrize(
    ("mark", "encoding"), [*(("\ufeff", name) for name in MARKED), *(("", n) for n in MARKED[:3])]
)
def test_text_reads_the_same_in_each_encoding(read, mark, encoding):
    assert read(f"{mark}Télé 中\n".encode(encoding)) == "Télé 中\n"


def test_every_kind_of_line_end_becomes_a_newline(read):
    assert read(b"a\r\nb\rc\n\r\n") == "a\nb\nc\n\n"


@pytest.mark.parametrize("text", ["Télé\n", "a\nœuvre à 5 €\nb\n", "„Fuß“\n", "«\xa0été\xa0»"])
def test_a_sheet_may_be_in_windows_1252(read, text):
    assert read(text.encode("cp1252")) == text


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("a\r\nb\rTélé".encode("cp1252"), CONFIGURATION),
        ("Télé\r\nb\r\n".encode() + "Télé".encode("cp1252"), SHEET),
        ("a\nb\n".encode("utf-8-sig") + "Télé".encode("cp1252"), SHEET),
        ("a\nb\nTrès".encode("mac-roman"), SHEET),
        ("a\nb\nc".encode("utf-16")[:-1], SHEET),
    ],
)
def test_another_or_a_mixed_encoding_is_refused_with_its_line(read, content, kind):
    with pytest.raises(ProbeError, match="line 3: unknown text encoding; save it as UTF-8"):
        read(content, kind)


@pytest.mark.parametrize("content", [bytes(1000), b"PK\x03\x04\x14\x00\x06\x00\xe9"], ids=len)
def test_zeros_and_workbooks_are_no_text(read, content):
    with pytest.raises(ProbeError, match="is not a text file"):
        read(content)


def test_a_file_may_be_exactly_as_large_as_its_limit(read):
    assert len(read(b"x" * 32_768, PASSWORD)) == 32_768
    with pytest.raises(UsageError, match="file is larger than 32 KiB, the limit for a password"):
        read(b"x" * 32_769, PASSWORD)


def test_a_missing_file_raises_the_error_of_its_kind(tmp_path):
    with pytest.raises(UsageError, match=r"cannot read .*absent: No such file"):
        read_user_text(tmp_path / "absent", CONFIGURATION)


@given(st.binary())
def test_any_bytes_are_text_or_a_refusal(read, content):
    try:
        text = read(content)
    except ProbeError:
        return
    assert not {"\0", "\r"} & set(text.encode().decode())
