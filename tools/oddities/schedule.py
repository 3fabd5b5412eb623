"""When each picture is sent, decoded and shown."""

from dataclasses import dataclass

from tools.oddities.clips import AccessUnit, clip
from tools.oddities.recipe import TICKS_PER_S, Gop, Recipe, Splice

BUFFER_S = 0.5
"""From sending to showing."""
_LONGEST_SENDING_S = 0.1


@dataclass(frozen=True, slots=True)
class Picture:
    number: int
    """In the coded order of the whole stream."""
    unit: AccessUnit
    sent_s: float
    sending_s: float
    """How long its bytes take."""
    decoded_s: float
    shown_s: float


@dataclass(frozen=True, slots=True)
class Span:
    """From one splice to the next, so on one time base."""

    splice: Splice | None
    start_s: float
    end_s: float
    clock_offset: int
    pictures: tuple[Picture, ...]

    def clock(self, time_s: float) -> float:
        """In ticks, before any wrap."""
        return self.clock_offset + time_s * TICKS_PER_S


def spans_of(recipe: Recipe) -> list[Span]:
    pictures, splices = _pictures(recipe)
    firsts = [0, *splices]
    spans, offset = [], recipe.first_clock
    for first, end in zip(firsts, [*splices, len(pictures)], strict=True):
        splice = splices.get(first)
        offset += round(splice.jump_s * TICKS_PER_S) if splice else 0
        end_s = pictures[end].sent_s if end < len(pictures) else recipe.duration_s
        spans.append(Span(splice, pictures[first].sent_s, end_s, offset, (*pictures[first:end],)))
    return spans


def _pictures(recipe: Recipe) -> tuple[list[Picture], dict[int, Splice]]:
    """All of them, and the splices by the number of the picture that follows each."""
    units: list[tuple[AccessUnit, int]] = []
    slots_s = [0.0]
    splices = {}
    for part in recipe.parts:
        if part.splice:
            splices[len(units)] = part.splice
        one_play = clip(recipe.codec, recipe.gop, part.slices, part.declared_rate)
        for _ in range(part.plays):
            first, start_s = len(units), slots_s[-1]
            units += [(unit, first + unit.shown) for unit in one_play]
            slots_s += [start_s + float((n + 1) / part.rate) for n in range(len(one_play))]
    # A picture is decoded when the one so many places before it in the display order is shown.
    depth = max(number - shown for number, (_, shown) in enumerate(units))
    decoding_s = [-back * slots_s[1] for back in range(depth, 0, -1)] + slots_s
    longest_s = _LONGEST_SENDING_S if recipe.gop is Gop.STILLS else recipe.duration_s
    pictures = [
        Picture(
            number,
            unit,
            sent_s=slots_s[number],
            sending_s=min(slots_s[number + 1] - slots_s[number], longest_s),
            decoded_s=decoding_s[number] + BUFFER_S,
            shown_s=slots_s[shown] + BUFFER_S,
        )
        for number, (unit, shown) in enumerate(units)
    ]
    return pictures, splices
