"""Which holes in the display times are loss, and the cadence that shows them."""

from dataclasses import replace

import pytest

from probe.video.frames.cadence import Cadence, Hole, Slot, learn_cadence, slot_of
from probe.video.frames.holes import Evidence, HoleJudge
from tests.support.coded import PERIOD, frame

CADENCE = Cadence(PERIOD, 2)
NOTHING = Evidence(False, False, False, False, times_are_timestamps=True)
GAP = replace(NOTHING, gap_here=True, gap_nearby=True)
NAMED = replace(NOTHING, references_missing=True)


def slots(*steps):
    """From the order counts and ticks between neighbours."""
    made = [Slot(0, 0, 0, False)]
    for orders, ticks in steps:
        made.append(Slot(made[-1].time + ticks, 0, made[-1].order + orders, False))
    return made


def hole(count, frames=2):
    order, epoch = {"skips": (2 * frames + 2, 0), "runs on": (2, 0), "restarts": (0, 1)}[count]
    return Hole(Slot(0, 0, 0, False), Slot((frames + 1) * PERIOD, epoch, order, False), frames)


@pytest.mark.parametrize(
    ("found", "evidence", "lost"),
    [
        (hole("skips"), NOTHING, False),
        (hole("skips"), GAP, True),
        (hole("skips"), NAMED, True),
        (hole("skips"), replace(NOTHING, loss_could_go_unnamed=True), True),
        (hole("skips"), replace(GAP, times_are_timestamps=False), True),
        (hole("skips"), Evidence(False, False, False, True, False), False),
        (hole("skips", 1500), GAP, True),
        (hole("skips", 1501), GAP, False),
        (hole("restarts", 8), NOTHING, True),
        (hole("restarts", 9), NOTHING, False),
        (hole("restarts", 9), NAMED, True),
        (hole("restarts"), replace(GAP, times_are_timestamps=False), False),
        (hole("runs on"), GAP, True),
        (hole("runs on"), NAMED, False),
    ],
)
def test_a_hole_is_loss_only_if_something_confirms_it(found, evidence, lost):
    times = [PERIOD * place for place in range(1, found.frames + 1)]
    assert HoleJudge().lost_times([found], CADENCE, evidence) == (times if lost else [])


@pytest.mark.parametrize("gap_nearby", [False, True])
def test_after_a_pause_with_no_loss_it_takes_more_to_confirm_a_hole(gap_nearby):
    judge = HoleJudge()
    judge.lost_times([hole("runs on")], CADENCE, replace(NOTHING, gap_nearby=gap_nearby))
    assert bool(judge.lost_times([hole("restarts")], CADENCE, NOTHING)) == gap_nearby
    assert bool(judge.lost_times([hole("runs on", 15)], CADENCE, GAP)) == gap_nearby
    assert len(judge.lost_times([hole("runs on", 16)], CADENCE, GAP)) == 16


def test_a_repeated_field_leaves_no_hole():
    run = slots((2, PERIOD * 3 // 2), (4, 2 * PERIOD), (2, PERIOD), (8, 4 * PERIOD))
    assert [each.frames for each in CADENCE.holes(run)] == [1, 3]


@pytest.mark.parametrize(
    ("steps", "cadence"),
    [
        ([(1, 1800), (3, 5400), (2, 3600), (1, 1800), (4, 7200)], Cadence(1800, 1)),
        ([(2, 3000), (2, 4500)] * 2, Cadence(3750, 2)),
        ([(2, 3000)] * 3 + [(2, 90_000), (2, 100)], Cadence(3000, 2)),
        ([(4, 3000)] * 2 + [(-20, 4000), (4, 0), (4, 0), (4, 0)], Cadence(3000, 4)),
        ([(0, 1800)] * 3, Cadence(1800, 2)),
        ([(1, 100)] * 3, CADENCE),
        ([], CADENCE),
    ],
    ids=["loss", "pulldown", "pause", "restart", "all IDR", "beyond belief", "one frame"],
)
def test_the_cadence_is_that_of_the_undisturbed_steps(steps, cadence):
    assert learn_cadence(slots(*steps), CADENCE) == cadence


def test_b_frames_and_non_references_could_be_lost_unnamed():
    assert [slot_of(frame(n)).disposable for n in ("P1", "p1", "B1")] == [False, True, True]
