"""TOML's own ways to nest, and values too long for any use."""

import os

import pytest

from probe.config.layers import file_values
from probe.errors import UsageError

DEEP = "nested more than 32 levels deep, the limit for a configuration"
LONG_WORD = "a number or word of over 300 characters"
NOISE = "[{." * 50


@pytest.fixture
def values(tmp_path):
    def read(text):
        path = tmp_path / "probe.toml"
        path.write_text(text)
        return file_values(path)

    return read


REFUSED = {
    "dotted key": ("a." * 100_000 + "a = 1", DEEP),
    "quoted dotted key": ("'a' . \"b\"." * 50_000 + "a = 1", DEEP),
    "table name": ("[" + "a." * 100_000 + "a]", DEEP),
    "inline tables": ("a = " + "{a = " * 100_000 + "1" + "}" * 100_000, DEEP),
    "dotted keys in inline tables": ("a = " + "{b = 1, a.a.a.a.a.a = " * 6 + "1" + "}" * 6, DEEP),
    "a bracket to a line": ("a = " + "[ # ]\n" * 100_000, DEEP),
    "after a string that ends in quotes": ('a = ["""x"""", ' + "[" * 100_000, DEEP),
    "after a literal backslash": ("a = ['\\', " + "[" * 100_000, DEEP),
    "decimal": ("interval = " + "9" * 100_000, LONG_WORD),
    "hexadecimal": ("version = 0x" + "f" * 100_000, LONG_WORD),
    "string": (f"broker = '{'[' * 100_000}'", "within the limit of 16,384 characters"),
    "quoted key": (f"'{'a' * 100_000}' = 1", "unknown key"),
    "version": (f"version = '{'1' * 100_000}'", "has format version"),
    "groups": (f"tuner.patterns.lock = '{'(' * 5000}{')' * 5000}'", "fewer nested parentheses"),
    "repeat": ("tuner.patterns.lock = '(a{99999999999999999999})'", "a regular expression"),
}


@pytest.mark.parametrize(("text", "cause"), REFUSED.values(), ids=REFUSED)
def test_excess_is_refused_in_a_short_message(values, text, cause):
    with pytest.raises(UsageError, match=rf"probe\.toml.*{cause}") as refusal:
        values(text)
    assert len(str(refusal.value)) < 400


@pytest.mark.parametrize("key", ["analysis.mos_table", "http.password_file", "mqtt.ca_file"])
def test_a_huge_file_is_refused_as_soon_as_a_key_names_it(values, tmp_path, key):
    (tmp_path / "huge").touch()
    os.truncate(tmp_path / "huge", 1 << 30)
    with pytest.raises(UsageError, match=f"{key}: .*huge is larger than"):
        values(f"{key} = 'huge'")


@pytest.mark.parametrize("quotes", ['"', "'", '"""', "'''"])
def test_brackets_and_dots_in_strings_and_comments_are_not_nesting(values, quotes):
    start = "\n" * (len(quotes) == 3)
    text = f"# it's {NOISE}\ntuner.query = {quotes}{start}{NOISE}{quotes} # {NOISE}\n"
    assert values(text) == {"tuner.query": NOISE}
