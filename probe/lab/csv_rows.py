"""CSV text as rows of trimmed cells, none of which is too long or runs on past a stray quote."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from probe.errors import ProbeError

LONGEST_ROW = 65_536
"""In characters: twice what Excel lets one cell hold."""


class Row(NamedTuple):
    line: int
    """The one on which it begins."""
    offset: int
    """How many characters come before it."""
    cells: list[str]


def csv_rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are not empty."""
    line, offset, taken = 1, 0, 0

    def lines() -> Iterator[str]:
        # A quoted cell may span lines, so both faults show only while the reader asks for more.
        nonlocal taken
        while (start := taken) < len(text):
            taken = text.find("\n", start) + 1 or len(text)
            if taken - offset > LONGEST_ROW:
                raise csv.Error(f"the row is over the limit of {LONGEST_ROW:,} characters")
            yield text[start:taken]
        if taken > offset:
            raise csv.Error("a quote is never closed")

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip().strip("\ufeff\u200b\x1a") for cell in row] if any(row) else []
            if any(cells):
                yield Row(line, offset, cells)
            line, offset = reader.line_num + 1, taken
    except csv.Error as error:
        raise ProbeError(
            f"{path}, line {line}: {error}; check its quotes, and save it as CSV"
        ) from error
