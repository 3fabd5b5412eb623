"""CSV files as spreadsheets save them: any common delimiter, title rows, decimal commas."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from probe.arrays import FloatArray
from probe.errors import ProbeError
from probe.runtime.text import read_user_text

_DELIMITERS = ",;\t|"
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True, slots=True)
class Sheet:
    """The rows under a header, without the empty ones."""

    path: Path
    delimiter: str
    columns: tuple[str, ...]
    """As `column_name` spells them."""
    lines: tuple[int, ...]
    rows: tuple[tuple[str, ...], ...]

    def texts(self, column: str) -> list[str]:
        """A column in which every cell is filled."""
        cells = self._cells(column)
        if "" in cells:
            raise self.error(cells.index(""), f"'{column}' is empty; fill it in or remove the row")
        return cells

    def numbers(self, column: str, low: float = -math.inf, high: float = math.inf) -> FloatArray:
        """A column of finite numbers from `low` to `high`."""
        cells = [_plain(cell) for cell in self.texts(column)]
        grouping = self._possible_grouping_marks(cells)
        values = []
        for index, cell in enumerate(cells):
            value = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan
            if not math.isfinite(value):
                raise self.error(index, f"'{column}' is '{cell:.40}'; write a plain number")
            if _MAYBE_THOUSANDS.fullmatch(cell) and cell[-4] in grouping:
                problem = f"'{column}' is '{cell}', where '{cell[-4]}' may separate thousands"
                raise self.error(index, f"{problem}; use one decimal mark and no separators")
            if not low <= value <= high:
                problem = f"'{column}' is {value:g}, outside {low:g} to {high:g}"
                raise self.error(index, f"{problem}; check the value and its scale")
            values.append(value)
        return np.array(values)

    def is_numeric(self, column: str) -> bool:
        """Whether most of a column is numbers, so that `numbers` should judge the rest."""
        count = sum(bool(_NUMBER.fullmatch(_plain(cell))) for cell in self._cells(column))
        return 2 * count > len(self.rows)

    def error(self, index: int, message: str) -> ProbeError:
        """A failure that names the line of row `index`."""
        return ProbeError(f"{self.path}, line {self.lines[index]}: {message}")

    def _cells(self, column: str) -> list[str]:
        count = self.columns.count(column)
        if count != 1:
            problem = f"has {count or 'no'} column{'s' * bool(count)} named '{column}'"
            raise ProbeError(f"{self.path} {problem}; its header is: {', '.join(self.columns)}")
        index = self.columns.index(column)
        return [row[index] for row in self.rows]

    def _possible_grouping_marks(self, cells: Sequence[str]) -> set[str]:
        """The marks that could make a cell such as 1,234 in this column mean over a thousand."""
        marked = [c for c in cells if _NUMBER.fullmatch(c) and not c.lstrip("+-").isdigit()]
        decimal = {m for c in marked if not _MAYBE_THOUSANDS.fullmatch(c) for m in ".," if m in c}
        if decimal:
            return set(".,") - decimal
        if self.delimiter == "," and not any("," in cell for cell in marked):
            return set()
        return set(".,") if len(marked) < len(cells) else set()


def label(text: str) -> str:
    """One spelling for names that differ only in case or in how Unicode composes them."""
    return unicodedata.normalize("NFKC", text).strip().casefold()


def column_name(heading: str) -> str:
    """A heading in lower case, with underscores between its words."""
    return re.sub(r"[\s_-]+", "_", label(heading))


def read_sheet(path: Path, required: Sequence[str]) -> Sheet:
    """The table whose header is the first row that names all the `required` columns."""
    text = read_user_text(path)
    for delimiter in _DELIMITERS:
        rows = _rows(path, text, delimiter)
        for _, cells in rows:
            columns = tuple(map(column_name, cells))
            # A title that reads "MOS" is no header: a header has at least two cells.
            if set(required) <= set(columns) and sum(map(bool, columns)) > 1:
                return _body(path, delimiter, columns, rows)
    raise ProbeError(f"{path}: no header row with {', '.join(required)}; name the columns in a CSV")


def _body(
    path: Path, delimiter: str, columns: tuple[str, ...], rows: Iterator[tuple[int, list[str]]]
) -> Sheet:
    width = max(index for index, name in enumerate(columns, 1) if name)
    body = {}
    for line, cells in rows:
        if any(cells[width:]):
            raise ProbeError(
                f"{path}, line {line}: more cells than the header has; "
                f"name every column, and quote cells that contain {delimiter!r}"
            )
        if tuple(map(column_name, cells)) != columns:
            body[line] = tuple((cells + [""] * width)[:width])
    if not body:
        raise ProbeError(f"{path} has no rows under its header; add some")
    return Sheet(path, delimiter, columns[:width], tuple(body), tuple(body.values()))


def _rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip().strip("\ufeff\u200b\x1a") for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ProbeError(f"{path}, line {reader.line_num}: {error}; save it as CSV") from error


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
