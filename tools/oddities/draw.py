"""Draws a recipe from a seed.

Faults keep clear of the stream's start and of the joins between its parts. A probe cannot know
what was due before it has seen any pictures, or that the rate changed during an outage.
"""

import math
from dataclasses import replace
from fractions import Fraction
from random import Random

from tools.oddities.recipe import (
    CLIP_FRAMES,
    CLOCK_WRAP,
    TICKS_PER_S,
    Carriage,
    Codec,
    Cuts,
    Fault,
    Gop,
    Harm,
    Part,
    Pcr,
    Recipe,
    Splice,
)

_RATES = (Fraction(25), Fraction(30_000, 1001), Fraction(50))
_SLICES = (1, 2, 4)
_PIDS = (0x11, 0x12, 0x20, 0x100, 0x100, 0x1FFA)
_CUT_SIZES = {
    Cuts.ALIGNED: (1, 1),
    Cuts.SPARSE_STAMPS: (2, 8),
    Cuts.SEVERAL: (2, 3),
    Cuts.SHIFTED: (1, 12),
    Cuts.FIXED: (100, 1000),
}
_CLEAR_S = 2.5
"""Between a fault and a join."""


def draw_recipe(seed: int) -> Recipe:
    random = Random(seed)
    codec = random.choice(list(Codec))
    is_still = random.random() < 0.08
    gop = Gop.STILLS if is_still else random.choice((Gop.NO_B_FRAMES, Gop.CLOSED, Gop.OPEN))
    parts = _still_parts(random) if is_still else _moving_parts(random, codec)
    faults: list[Fault] = []
    if not is_still and random.random() < 0.6:
        parts, faults = _with_faults(random, parts, gop)
    cuts = Cuts.ALIGNED if is_still or random.random() < 0.3 else random.choice(list(Cuts))
    private = [Carriage.PRIVATE] if codec is Codec.MPEG2 else list(Carriage)[1:]
    near_wrap = CLOCK_WRAP - round(random.uniform(0.2, 8) * TICKS_PER_S)
    return Recipe(
        seed=seed,
        codec=codec,
        gop=gop,
        parts=tuple(parts),
        faults=tuple(faults),
        cuts=cuts,
        cut_size=random.randint(*_CUT_SIZES[cuts]),
        declares_pes_length=random.random() < 0.5,
        video_pid=random.choice(_PIDS),
        carriage=random.choice(private) if random.random() < 0.3 else Carriage.STANDARD,
        pcr=random.choice((Pcr.WITH_VIDEO, *Pcr)),
        has_sound=random.random() < 0.7,
        constant_rate=random.random() < 0.5,
        first_clock=near_wrap if random.random() < 0.3 else random.randrange(CLOCK_WRAP),
    )


def _still_parts(random: Random) -> list[Part]:
    part = Part(1, Fraction(1, random.randint(2, 7)), _RATES[0], 1)
    return [part, replace(part, splice=_splice(random) if random.random() < 0.3 else None)]


def _moving_parts(random: Random, codec: Codec) -> list[Part]:
    count = random.choice((1, 2, 2, 3))
    rates = [random.choice(_RATES)]
    for _ in range(count - 1):
        rates.append(random.choice(_RATES) if random.random() < 0.6 else rates[-1])
    # MPEG-2 has no variable frame rate.
    headers_follow = codec is Codec.MPEG2 or random.random() < 0.5
    return [
        Part(
            plays=_plays(random.uniform(3, 6), rate),
            rate=rate,
            declared_rate=rate if headers_follow else max(rates),
            slices=random.choice(_SLICES),
            splice=_splice(random) if index and random.random() < 0.6 else None,
        )
        for index, rate in enumerate(rates)
    ]


def _plays(duration_s: float, rate: Fraction) -> int:
    return math.ceil(duration_s * rate / CLIP_FRAMES)


def _splice(random: Random) -> Splice:
    size_s = random.uniform(*random.choice(((0.3, 3), (3, 50), (70, 40_000))))
    return Splice(
        jump_s=round(random.choice((1, -1)) * size_s, 3),
        signalled=random.random() < 0.4,
        breaks_counters=random.random() < 0.5,
    )


def _with_faults(random: Random, parts: list[Part], gop: Gop) -> tuple[list[Part], list[Fault]]:
    """One part is made long enough to hold them all."""
    index = random.randrange(len(parts))
    start_s = sum(part.duration_s(gop) for part in parts[:index])
    faults: list[Fault] = []
    now_s = start_s
    for _ in range(random.choice((1, 1, 1, 2))):
        faults += _spells(random, now_s + _CLEAR_S + random.random())
        now_s = faults[-1].end_s
    if index == len(parts) - 1 and random.random() < 0.3:
        faults[-1] = replace(faults[-1], end_s=math.inf)
    longer = replace(parts[index], plays=_plays(now_s + _CLEAR_S - start_s, parts[index].rate))
    return [*parts[:index], longer, *parts[index + 1 :]], faults


def _spells(random: Random, start_s: float) -> list[Fault]:
    harm = random.choice((Harm.OUTAGE, Harm.OUTAGE, *Harm))
    # The middle range is just over the daemon's `signal_timeout_s`.
    length_s = random.uniform(*random.choice(((0.2, 1.9), (2.05, 2.8), (3, 12))))
    recurs = harm is Harm.OUTAGE and length_s < 3 and random.random() < 0.5
    spells = []
    for _ in range(random.randint(3, 5) if recurs else 1):
        spells.append(Fault(harm, round(start_s, 3), round(start_s + length_s, 3)))
        start_s += length_s + random.uniform(1, 3)
    return spells
