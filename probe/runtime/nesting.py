"""The limits of JSON and TOML text, checked before a parser sees it.

Python's parsers recurse at each bracket, and `tomllib` needs memory in the square of a dotted key's
length. So one pass counts the depth first. It steps over strings and comments, and leaves all
other syntax to the parser. An unclosed string counts as a string, which keeps the pass linear.
"""

import json
import re
from pathlib import Path

from probe.runtime.user_files import FileKind, read_user_text

MOST_LEVELS = 32
LONGEST_WORD = 300
"""Of a number or a bare key. A whole number of this many digits still fits a float."""

_STRING = r'"(?:[^"\\\n]+|\\.)*+"?'
_LONG_WORD = rf"(?P<word>(?<!\w)\w{{{LONGEST_WORD + 1}}})"
_BRACKETS = r"(?P<open>[\[{])|(?P<close>[\]}])"
_JSON_TOKENS = "|".join((_STRING, _LONG_WORD, _BRACKETS))
_TOML_TOKENS = "|".join(
    (
        r'"""(?s:\\.|.)*?(?:"{3,5}|\Z)',
        r"'''(?s:.)*?(?:'{3,5}|\Z)",
        r"'[^'\n]*'?",
        r"#.*",
        _JSON_TOKENS,
        r"(?P<dot>\.)|(?P<next>[,\n])",
    )
)


def read_toml_text(path: Path, kind: FileKind) -> str:
    """Text that `tomllib` can safely be given."""
    text = read_user_text(path, kind)
    _check_limits(text, _TOML_TOKENS, path, kind)
    return text


def read_json(path: Path, kind: FileKind) -> object:
    """Raises `json.JSONDecodeError` for wrong syntax, so that the caller can name a remedy."""
    return parse_json(read_user_text(path, kind), path, kind)


def parse_json(text: str, path: Path, kind: FileKind) -> object:
    _check_limits(text, _JSON_TOKENS, path, kind)
    return json.loads(text)


def _check_limits(text: str, tokens: str, path: Path, kind: FileKind) -> None:
    depth = 0
    open_depths = [0]  # the depth just inside each bracket that is still open
    for token in re.finditer(tokens, text):
        match token.lastgroup:
            case "open":
                depth += 1
                open_depths.append(depth)
            case "close" if len(open_depths) > 1:
                depth = open_depths.pop() - 1
            case "dot":
                depth += 1
            case "next":
                depth = open_depths[-1]
        if depth > MOST_LEVELS or token.lastgroup == "word":
            line = text.count("\n", 0, token.start()) + 1
            excess = (
                f"nested more than {MOST_LEVELS} levels deep"
                if depth > MOST_LEVELS
                else f"a number or word of over {LONGEST_WORD} characters"
            )
            raise kind.error(
                f"{path}, line {line}: {excess}, the limit for {kind.name}; "
                "check that it is the right file"
            )
