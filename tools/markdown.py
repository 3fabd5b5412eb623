"""Tables as the docs hold them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    """The first column is set to the left, and the figures to the right."""
    for cells in chain((header, ["---", *["--:"] * (len(header) - 1)]), rows):
        yield f"| {' | '.join(cells)} |"
