"""Builds a recipe's stream, with the right answer."""

import math
from dataclasses import dataclass

from tools.oddities.faults import Datagram, deliver
from tools.oddities.multiplex import multiplex
from tools.oddities.recipe import Fault, Harm, Pcr, Recipe
from tools.oddities.schedule import spans_of


@dataclass(frozen=True, slots=True)
class Stream:
    recipe: Recipe
    datagrams: list[Datagram]
    frames: int
    """How many were due."""
    lost_frames: int
    """Those of which nothing usable arrived. One that only lacks its references is not lost."""

    @property
    def recording(self) -> bytes:
        return b"".join(datagram.data for datagram in self.datagrams)

    @property
    def end_s(self) -> float:
        return max(self.recipe.duration_s, self.datagrams[-1].arrival_s)


def build(recipe: Recipe) -> Stream:
    spans = spans_of(recipe)
    datagrams, usable = deliver(recipe, multiplex(recipe, spans))
    frames = sum(len(span.pictures) for span in spans)
    return Stream(recipe, datagrams, frames, frames - len(usable))


def recording_can_tell(recipe: Recipe) -> bool:
    """Whether the bytes alone show how much time passed, without their arrival times."""
    looks_like_outage = any(
        splice.jump_s > 0 and splice.breaks_counters and not splice.signalled
        for splice in (part.splice for part in recipe.parts)
        if splice
    )
    return not looks_like_outage and all(_shows(recipe, fault) for fault in recipe.faults)


def _shows(recipe: Recipe, fault: Fault) -> bool:
    """A clock runs on through the fault, or the video comes back with a sign of what it missed."""
    comes_back = math.isfinite(fault.end_s)
    has_other_clock = recipe.has_sound or recipe.pcr is Pcr.OWN_PID
    match fault.harm:
        case Harm.OUTAGE:
            return comes_back
        case Harm.VIDEO_GONE:
            return comes_back or has_other_clock
        case Harm.VIDEO_GONE_RENUMBERED:
            return has_other_clock
        case Harm.VIDEO_SCRAMBLED:
            return comes_back or recipe.has_sound or recipe.pcr is not Pcr.ABSENT
        case Harm.ALL_SCRAMBLED:
            return comes_back or recipe.pcr is not Pcr.ABSENT
