"""Readers for single values.

Each takes a TOML value, or the text of a variable or an option, and the directory that relative
paths start from. It raises `ValueError` with what was expected.
"""

import re
from collections.abc import Callable
from pathlib import Path

Reader = Callable[[object, Path], object]

LONGEST_TEXT = 16_384

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


def text(value: object, _base: Path) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or "\0" in str(value):
        raise ValueError("a string")
    if len(str(value)) > LONGEST_TEXT:
        raise ValueError(f"a string within the limit of {LONGEST_TEXT:,} characters")
    return str(value)


def word(value: object, base: Path) -> str:
    """Text in which spaces at the ends can only be a slip."""
    if not (stripped := text(value, base).strip()):
        raise ValueError("a string that is not empty")
    return stripped


def path(value: object, base: Path) -> Path:
    try:
        return base / Path(word(value, base)).expanduser()
    except RuntimeError:
        raise ValueError("a path without ~, as this user has no home") from None


def flag(value: object, _base: Path) -> bool:
    if (truth := _TRUTH.get(str(value).strip().lower())) is None:
        raise ValueError("true or false")
    return truth


def pattern(value: object, base: Path) -> re.Pattern[str]:
    try:
        compiled = re.compile(text(value, base), re.MULTILINE)
    except (re.error, OverflowError) as error:
        raise ValueError(f"a regular expression ({error})") from error
    except RecursionError:
        raise ValueError("a regular expression with fewer nested parentheses") from None
    if not compiled.groups:
        raise ValueError("a regular expression with the value in parentheses")
    return compiled


def choice(*names: str) -> Reader:
    def read(value: object, _base: Path) -> str:
        if (name := str(value).strip().lower()) not in names:
            raise ValueError(f"one of {', '.join(names)}")
        return name

    return read


def number(lowest: float, highest: float) -> Reader:
    return _bounded("a number", float, lowest, highest)


def integer(lowest: int, highest: int) -> Reader:
    def parse(digits: str) -> int:
        return int(digits, 16 if digits.lower().startswith("0x") else 10)

    return _bounded("a whole number", parse, lowest, highest)


def _bounded(kind: str, parse: Callable[[str], float], lowest: float, highest: float) -> Reader:
    def read(value: object, _base: Path) -> float:
        expected = ValueError(f"{kind} from {lowest} to {highest}")
        try:
            parsed = parse(str(value).strip())
        except ValueError:
            raise expected from None
        if not lowest <= parsed <= highest:
            raise expected
        return parsed

    return read
