"""A recipe in words."""

from collections.abc import Iterator

from tools.oddities.recipe import CLOCK_WRAP, TICKS_PER_S, Part, Recipe


def describe(recipe: Recipe) -> Iterator[str]:
    length = "declared" if recipe.declares_pes_length else "open"
    yield (
        f"{recipe.codec}, GOP: {recipe.gop}; PID {recipe.video_pid:#x}, {recipe.carriage}; "
        f"PES {recipe.cuts} ({recipe.cut_size}), length {length}"
    )
    yield (
        f"PCR {recipe.pcr}; {'sound' if recipe.has_sound else 'no sound'}; "
        f"{'constant' if recipe.constant_rate else 'variable'} rate; "
        f"the first clock wraps after {(CLOCK_WRAP - recipe.first_clock) / TICKS_PER_S:.1f} s"
    )
    start_s = 0.0
    for part in recipe.parts:
        end_s = start_s + part.duration_s(recipe.gop)
        yield f"{start_s:.2f} to {end_s:.2f} s: {_describe_part(part)}"
        start_s = end_s
    for fault in recipe.faults:
        yield f"{fault.start_s:.2f} to {min(fault.end_s, start_s):.2f} s: {fault.harm}"


def _describe_part(part: Part) -> str:
    rates = f"{float(part.rate):.4g} Hz (declared {float(part.declared_rate):.4g})"
    words = f"{rates}, slices: {part.slices}"
    if splice := part.splice:
        kind = "a signalled" if splice.signalled else "an unsignalled"
        counters = "broken" if splice.breaks_counters else "unbroken"
        words += f", after {kind} splice of {splice.jump_s:+} s with {counters} counters"
    return words
