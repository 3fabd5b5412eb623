import pytest
from hypothesis import given
from hypothesis import strategies as st

from probe.errors import ProbeError, UsageError
from probe.runtime.text import printable, read_password, read_user_text

MARKED = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "file"
        path.write_bytes(content)
        return path

    return save


@pytest.mark.parametrize(
    ("mark", "encoding"), [*(("\ufeff", name) for name in MARKED), *(("", n) for n in MARKED[:3])]
)
def test_text_reads_the_same_in_each_encoding(saved, mark, encoding):
    assert read_user_text(saved(f"{mark}Télé 中\n".encode(encoding))) == "Télé 中\n"


def test_every_kind_of_line_end_becomes_a_newline(saved):
    assert read_user_text(saved(b"a\r\nb\rc\n\r\n")) == "a\nb\nc\n\n"


def test_another_encoding_is_refused_with_its_line(saved):
    with pytest.raises(ProbeError, match="line 3: unknown text encoding; save it as UTF-8"):
        read_user_text(saved("a\r\nb\r\nTélé".encode("cp1252")))


def test_a_missing_file_raises_the_error_that_the_caller_chose(tmp_path):
    with pytest.raises(UsageError, match=r"cannot read .*absent: No such file"):
        read_user_text(tmp_path / "absent", UsageError)


def test_a_password_is_the_first_line_with_its_spaces(saved):
    assert read_password(saved(b" open sesame \r\na comment\n")) == " open sesame "


@pytest.mark.parametrize("content", [b"", b"\nsesame\n"])
def test_an_empty_first_line_is_no_password(saved, content):
    with pytest.raises(UsageError, match="holds no password"):
        read_password(saved(content))


def test_control_characters_are_spelt_out_and_letters_are_kept():
    assert printable("Télé 中\t\n\x1b\x9b\u202e\ud800") == r"Télé 中\t\n\x1b\x9b\u202e\ud800"


@given(st.text(st.characters()))
def test_any_text_becomes_printable_and_printable_text_is_unchanged(text):
    assert printable(text).isprintable()
    assert (printable(text) == text) == text.isprintable()
