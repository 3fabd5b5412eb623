import os
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from probe.errors import UsageError
from probe.runtime.text import printable, read_password


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "file"
        path.write_bytes(content)
        return path

    return save


def test_a_password_is_the_first_line_and_spaces_at_its_ends_are_told_once(saved, caplog):
    assert (read_password(saved(b"open sesame\r\n")), caplog.messages) == ("open sesame", [])
    path = saved(b" open sesame \r\na comment\n")
    assert [read_password(path), read_password(path)] == [" open sesame "] * 2
    (warning,) = caplog.messages
    assert "begins or ends with a space" in warning
    assert "sesame" not in warning


@pytest.mark.parametrize("content", [b"", b"\nsesame\n"])
def test_an_empty_first_line_is_no_password(saved, content):
    with pytest.raises(UsageError, match="holds no password"):
        read_password(saved(content))


def test_a_passwords_encoding_is_never_guessed(saved):
    with pytest.raises(UsageError, match="line 1: unknown text encoding; save it as UTF-8"):
        read_password(saved("sésame".encode("cp1252")))


def test_a_password_from_a_pipe_serves_every_reconnection():
    reading, writing = os.pipe()
    os.write(writing, b"sesame\n")
    os.close(writing)
    passwords = [read_password(Path(f"/dev/fd/{reading}")) for _ in range(2)]
    os.close(reading)
    assert passwords == ["sesame", "sesame"]


def test_a_changed_password_file_is_read_anew(saved):
    assert [read_password(saved(word)) for word in (b"old", b"new")] == ["old", "new"]


def test_control_characters_are_spelt_out_and_letters_are_kept():
    assert printable("Télé 中\t\n\x1b\x9b\u202e\ud800") == r"Télé 中\t\n\x1b\x9b\u202e\ud800"


@given(st.text(st.characters()))
def test_any_text_becomes_printable_and_printable_text_is_unchanged(text):
    assert printable(text).isprintable()
    assert (printable(text) == text) == text.isprintable()
