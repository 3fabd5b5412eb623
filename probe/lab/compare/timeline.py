"""Display times that only rise, from timestamps that wrap, jump, go missing or are damaged.

A timestamp out of step is believed if the frames after it go on from there. Otherwise its frame
takes the next free slot, or is left out if there is none.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")

WRAP_S = 2**33 / 90_000
_WITNESSES = 6
_LONGEST_UNWITNESSED_GAP_S = 2.0
_SHORTEST_STEP_BACK_S = 1.0


def signed_gap_s(later_s: float, earlier_s: float) -> float:
    """The shortest way from one timestamp to another on the 33-bit clock."""
    return (later_s - earlier_s + WRAP_S / 2) % WRAP_S - WRAP_S / 2


def typical_step_s(stamps_s: Sequence[float]) -> float | None:
    """The frame period that some timestamps show, in spite of gaps and jitter."""
    steps = np.diff(np.unique(stamps_s))
    if len(steps) < 3:
        return None
    low = np.sort(steps)[len(steps) // 3]
    return float(steps[np.abs(steps - low) <= low / 4].mean())


def steady_times(
    stamped: Iterable[tuple[float | None, Item]], period_s: float
) -> Iterator[tuple[float, Item]]:
    """Each item with its display time, on the clock of the first timestamps.

    A splice to an earlier time counts as a step forward round the clock. That step is the same
    in two copies of a stream, whatever either has lost near the splice.
    """
    source = iter(stamped)
    window = deque(islice(source, _WITNESSES + 1))
    last_s = _start_s([stamp for stamp, _ in window], period_s) - period_s
    while window:
        stamp, item = window.popleft()
        ahead = [(s - last_s) % WRAP_S for s, _ in window if s is not None]
        step_s = None if stamp is None else (stamp - last_s) % WRAP_S
        if step_s is None or not _believable(step_s, ahead, period_s):
            taken = any(period_s / 2 < later < 1.5 * period_s for later in ahead)
            step_s = None if taken or _is_late(step_s, ahead, period_s) else period_s
        if step_s is not None:
            last_s += step_s
            yield last_s, item
        window.extend(islice(source, 1))


def _believable(step_s: float, ahead: list[float], period_s: float) -> bool:
    if not period_s / 100 < step_s < WRAP_S - _SHORTEST_STEP_BACK_S:
        return False
    if step_s < 1.5 * period_s:
        return True
    if not ahead:
        return step_s < _LONGEST_UNWITNESSED_GAP_S
    return 2 * sum(later > step_s for later in ahead) > len(ahead)


def _is_late(step_s: float | None, ahead: list[float], period_s: float) -> bool:
    """Whether the frame opens a run of frames whose times have passed already."""
    if step_s is None or not ahead:
        return False
    return step_s > WRAP_S - _SHORTEST_STEP_BACK_S and 0 < ahead[0] - step_s < 1.5 * period_s


def _start_s(stamps: list[float | None], period_s: float) -> float:
    """The first frame's time, counted back from the first stamp that those after it follow."""
    for index, stamp in enumerate(stamps):
        if stamp is not None:
            gaps = [signed_gap_s(s, stamp) for s in stamps[index + 1 :] if s is not None]
            near = [gap for gap in gaps if abs(gap) < _LONGEST_UNWITNESSED_GAP_S]
            in_step = any(0 < gap < 1.5 * period_s for gap in gaps[:1])
            if in_step or (2 * len(near) >= len(gaps) and all(gap > 0 for gap in near)):
                return stamp - index * period_s
    return 0.0
