"""Cuts a span's pictures into PES packets, and those into transport packets."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import accumulate, pairwise

from tools.oddities.packets import Packet, payload_ranges, pes_header
from tools.oddities.recipe import Cuts, Pcr, Recipe
from tools.oddities.schedule import Span

_STREAM_ID = 0xE0


def video_packets(recipe: Recipe, span: Span) -> Iterator[Packet]:
    layout = _Layout(span)
    for start, end in pairwise([*_cuts(recipe, layout.starts), len(layout.data)]):
        header = _header(recipe, span, layout.first_stamped(start, end), end - start)
        pes = header + layout.data[start:end]
        shift = start - len(header)
        for first, last in payload_ranges(len(pes)):
            yield Packet(
                layout.time_s(shift + last - 1),
                recipe.video_pid,
                pes[first:last],
                starts_unit=not first,
                has_pcr=not first and recipe.pcr is Pcr.WITH_VIDEO,
                pictures=layout.entries(max(shift + first, start), shift + last),
            )


class _Layout:
    """A span's elementary stream, and where its pictures lie in it."""

    def __init__(self, span: Span) -> None:
        self._pictures = span.pictures
        self.data = b"".join(each.unit.data for each in span.pictures)
        self.starts = [0, *accumulate(len(each.unit.data) for each in span.pictures[:-1])]
        placed = list(zip(self.starts, span.pictures, strict=True))
        self._stamp_offsets = [start + each.unit.stamp_offset for start, each in placed]
        self._entries = [
            (start + offset, each.number)
            for start, each in placed
            for offset in each.unit.entry_offsets
        ]

    def first_stamped(self, start: int, end: int) -> int | None:
        """The index of the picture whose timestamp a PES packet of these bytes may carry."""
        index = bisect_left(self._stamp_offsets, start)
        return index if index < bisect_left(self._stamp_offsets, end) else None

    def entries(self, start: int, end: int) -> tuple[int, ...]:
        first, last = (bisect_left(self._entries, (offset, 0)) for offset in (start, end))
        return tuple(number for _, number in self._entries[first:last])

    def time_s(self, offset: int) -> float:
        """When the encoder gives out that byte."""
        index = bisect_right(self.starts, offset) - 1
        picture = self._pictures[index]
        share = (offset - self.starts[index]) / len(picture.unit.data)
        return picture.sent_s + share * picture.sending_s


def _cuts(recipe: Recipe, starts: list[int]) -> list[int]:
    match recipe.cuts:
        case Cuts.ALIGNED | Cuts.SPARSE_STAMPS:
            return starts
        case Cuts.SEVERAL:
            return starts[:: recipe.cut_size]
        case Cuts.SHIFTED:
            return [0, *(start + recipe.cut_size for start in starts[1:])]
        case Cuts.FIXED:
            return list(range(0, starts[-1], recipe.cut_size))


def _header(recipe: Recipe, span: Span, index: int | None, size: int) -> bytes:
    declared = size if recipe.declares_pes_length else None
    if index is None or (recipe.cuts is Cuts.SPARSE_STAMPS and index % recipe.cut_size):
        return pes_header(_STREAM_ID, declared, None, None)
    picture = span.pictures[index]
    return pes_header(
        _STREAM_ID, declared, span.clock(picture.shown_s), span.clock(picture.decoded_s)
    )
