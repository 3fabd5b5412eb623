"""CSV files as spreadsheets save them: any common delimiter, title rows, decimal commas."""

import itertools
import logging
import math
import operator
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from probe.arrays import FloatArray
from probe.errors import ProbeError
from probe.lab.csv_rows import Row, csv_rows
from probe.runtime.text import printable
from probe.runtime.user_files import SHEET, read_user_text

MOST_LINES = 2_000_000
"""With the empty ones, of which Excel may save a million."""
MOST_CELLS = 6_000_000
LONGEST_TITLE = 65_536
"""In characters, of all that stands above the header."""
LARGEST_NUMBER = 1e100
"""Sums of squares stay finite."""

_log = logging.getLogger(__name__)
_DELIMITERS = ",;\t|"
_DECLARED_DELIMITER = re.compile(r'"?sep=([^\w"\n])"?\n', re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(\d++[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_FORMATTED_NUMBER = re.compile(r"[+-]?\d[\d .,']*+(%|[a-zA-Z/]{1,6})?")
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

    def labels(self, column: str) -> list[str]:
        """A column of names that group the rows, as `label` spells them."""
        labels = [label(cell) for cell in self.texts(column)]
        by_letters: dict[str, str] = {}
        for name in dict.fromkeys(labels):
            twin = by_letters.setdefault(re.sub(r"[\W_]+", " ", name).strip(), name)
            if twin != name:
                self.warn(labels.index(name), f"{name!r:.60} and {twin!r:.60} count as two names")
                break
        return labels

    def numbers(self, column: str, low: float = -math.inf, high: float = math.inf) -> FloatArray:
        """A column of finite numbers from `low` to `high`."""
        cells = [_plain(cell) for cell in self.texts(column)]
        values = dict.fromkeys(cells, math.nan)  # a long column has few different cells
        grouping = self._possible_grouping_marks(values)
        for cell in values:
            try:
                values[cell] = _number(cell, grouping, low, high)
            except ValueError as problem:
                raise self.error(cells.index(cell), f"'{column}' is {problem}") from None
        return np.array([values[cell] for cell in cells])

    def is_numeric(self, column: str) -> bool:
        """Whether most of a column is numbers, so that `numbers` should judge the rest."""
        return self._mostly(_NUMBER, column)

    def looks_numeric(self, column: str) -> bool:
        """Whether most of a column is numbers, once units and thousands separators are allowed."""
        return self._mostly(_FORMATTED_NUMBER, column)

    def error(self, index: int, message: str) -> ProbeError:
        """A failure that names the line of row `index`."""
        return ProbeError(f"{self.path}, line {self.lines[index]}: {message}")

    def warn(self, index: int, message: str) -> None:
        """Tell of something in row `index` that is probably a slip, but may be meant."""
        _log.warning("%s", printable(str(self.error(index, message))))

    def _mostly(self, form: re.Pattern[str], column: str) -> bool:
        count = sum(bool(form.fullmatch(_plain(cell))) for cell in self._cells(column))
        return 2 * count > len(self.rows)

    def _cells(self, column: str) -> list[str]:
        count = self.columns.count(column)
        if count != 1:
            problem = f"has {count or 'no'} column{'s' * bool(count)} named '{column}'"
            header = ", ".join(self.columns)
            raise ProbeError(f"{self.path} {problem}; its header is: {header:.500}")
        index = self.columns.index(column)
        return [row[index] for row in self.rows]

    def _possible_grouping_marks(self, cells: Collection[str]) -> set[str]:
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


def read_sheet(path: Path, required: Sequence[str], most_rows: int) -> Sheet:
    """The table whose header is the first row that names all the `required` columns."""
    text = read_user_text(path, SHEET)
    if text.count("\n") > MOST_LINES:
        raise ProbeError(f"{path} is over the limit of {MOST_LINES:,} lines; remove the empty ones")
    declared = _DECLARED_DELIMITER.match(text)
    failures = []
    for delimiter in (declared[1] if declared else "") + _DELIMITERS:
        rows = csv_rows(path, text, delimiter)
        try:
            columns = _header(rows, required)
        except ProbeError as failure:  # perhaps only under this delimiter
            failures.append(failure)
            continue
        if columns:
            return _body(path, delimiter, columns, rows, most_rows)
    if failures:
        raise failures[0]
    raise ProbeError(
        f"{path}: no header row with {', '.join(required)} near the top; "
        "name the columns, with commas, semicolons or tabs between them"
    )


def _header(rows: Iterator[Row], required: Sequence[str]) -> tuple[str, ...] | None:
    for row in itertools.takewhile(lambda row: row.offset <= LONGEST_TITLE, rows):
        columns = tuple(map(column_name, row.cells))
        # A title that reads "MOS" is no header: a header has at least two cells.
        if set(required) <= set(columns) and sum(map(bool, columns)) > 1:
            return columns[: max(index for index, name in enumerate(columns, 1) if name)]
    return None


def _body(
    path: Path, delimiter: str, columns: tuple[str, ...], rows: Iterator[Row], most_rows: int
) -> Sheet:
    width = len(columns)
    most_rows = min(most_rows, MOST_CELLS // width)
    body = {}
    for count, (line, _, cells) in enumerate(rows, 1):
        if any(cells[width:]):
            raise ProbeError(
                f"{path}, line {line}: more cells than the header has; "
                f"name every column, and quote cells that contain {delimiter!r}"
            )
        filled = (*cells[:width], *[""] * (width - len(cells)))
        if not all(map(operator.eq, map(column_name, filled), columns)):  # the header, repeated
            body[line] = filled
        if max(len(body), count - len(body)) > most_rows:
            raise ProbeError(
                f"{path} has over {most_rows:,} rows, the limit for such a sheet of {width:,} "
                "columns; give one row for each clip or fixation, and only the columns in use"
            )
    if not body:
        raise ProbeError(f"{path} has no rows under its header; add some")
    return Sheet(path, delimiter, columns, tuple(body), tuple(body.values()))


def _number(cell: str, grouping_marks: set[str], low: float, high: float) -> float:
    """Raises `ValueError` with what the cell is, and the remedy."""
    if not _NUMBER.fullmatch(cell):
        raise ValueError(f"'{cell:.40}'; write a plain number")
    value = float(cell.replace(",", "."))
    if abs(value) > LARGEST_NUMBER:
        raise ValueError(f"'{cell:.40}', over the limit of {LARGEST_NUMBER:g}; check the value")
    if _MAYBE_THOUSANDS.fullmatch(cell) and cell[-4] in grouping_marks:
        raise ValueError(
            f"'{cell}', where '{cell[-4]}' may separate thousands; "
            "use one decimal mark and no separators"
        )
    if not low <= value <= high:
        raise ValueError(f"{value:g}, outside {low:g} to {high:g}; check the value and its scale")
    return value


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
