import math
from dataclasses import asdict, replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from probe.errors import UsageError
from probe.quality.mos_table import POOLING_NAMES, MosInput, MosTable, Point, load_table
from probe.quality.pooling import ImpairmentPool, Pool
from probe.quality.records import FrameScore, Scores
from probe.quality.scorer import unseen_frame
from tests.support.video import intact, scores, with_burst

CLEAN = FrameScore(0, 0.04, "P")
LINEAR = MosTable(MosInput(), (Point(0, 5, 0), Point(1, 1, 1)))


def damaged(share, losses=1):
    return FrameScore(0, 0.04, "P", damaged_share=share, losses=losses, visible_share=share)


def pooled(seconds, pooling, loss_exponent=0.0, losses=1):
    pool = ImpairmentPool(MosInput("visible_share", pooling, loss_exponent))
    for share in seconds:
        for _ in range(25):
            pool.add(damaged(share, losses))
    return pool.value()


def impairment(frames, **recipe):
    pool = ImpairmentPool(MosInput(**recipe))
    for frame in frames:
        pool.add(frame)
    return pool.value()


def lasting(duration_s, share):
    return replace(damaged(share), duration_s=duration_s)


def period(frames, table=None, pooling=None):
    pool = Pool(table or load_table(), pooling)
    for frame in frames:
        pool.add(frame)
    return pool.scores()


@pytest.mark.parametrize(
    ("pooling", "expected"), [("mean", 0.085), ("worst", 0.5), ("percentile", 0.375)]
)
def test_each_pooling_gives_its_value(pooling, expected):
    assert pooled([0, 0.5, 0, 0.25, 0, 0, 0.1, 0, 0, 0], pooling) == pytest.approx(expected)


def test_recency_forgets_by_a_factor_of_e_in_five_seconds():
    early, late = pooled([1, 0, 0, 0, 0, 0], "recency"), pooled([0, 0, 0, 0, 0, 1], "recency")
    assert late / early == pytest.approx(math.e)
    assert pooled([0.3] * 4, "recency") == pytest.approx(0.3)


def test_further_losses_still_count_when_the_whole_picture_is_damaged():
    assert pooled([1], "mean", 0.25, losses=16) == pytest.approx(2)


def test_a_period_without_frames_has_no_score():
    assert (period([]).mos, period([]).wmber) == (None, None)


def test_a_glitch_is_neither_a_clean_interval_nor_a_ruined_one():
    clean = period([CLEAN] * 250).mos
    glitch = period([CLEAN] * 240 + [damaged(0.3)] * 10).mos
    ruined = period([damaged(0.5)] * 250).mos
    assert clean >= 4.3
    assert ruined + 1.5 < glitch < clean - 0.3


def test_a_frozen_screen_scores_badly():
    frozen = period([unseen_frame(0, 0.04, None, 1)] * 250)
    assert (frozen.wmber, frozen.lost_frames, frozen.mos < 1.3) == (0, 250, True)


def test_mos_falls_with_each_further_burst():
    stream = intact()
    results = [scores(stream).mos]
    for picture in (57, 45, 22, 21, 1):
        stream = with_burst(stream, picture, 1)
        results.append(scores(stream).mos)
    assert results == sorted(set(results), reverse=True)


def test_a_period_s_scores_are_counts_and_means_over_all_its_frames():
    hit = replace(damaged(0.5), wmber=0.9, wmber_normalised=0.7, visible_share=0.25)
    frames = [CLEAN, hit, unseen_frame(0, 0.04, None, 1), unseen_frame(0, 0.04, "P", 1), CLEAN]
    expected = Scores(5, 3, 1, 2.5 / 5, 2.9 / 5, 2.7 / 5, 5 - 4 * 0.45, 0.45, "measured", 2.25 / 5)
    expected = replace(expected, measured_share=1, intact_mos=5)
    assert asdict(period(frames, LINEAR)) == pytest.approx(asdict(expected))


def test_the_measured_share_leaves_out_clean_and_lost_frames():
    hit, lost = damaged(0.5), unseen_frame(0, 0.04, None, 1)
    scores = period([CLEAN, lost, hit, *[replace(hit, estimated=True)] * 3])
    assert (scores.method, scores.measured_share) == ("estimated", 0.25)


def test_a_lost_frame_counts_even_without_a_damaged_share():
    result = period([replace(CLEAN, lost=True, visible_share=1)], LINEAR)
    assert (result.damaged_frames, result.lost_frames, result.impairment) == (1, 1, 1)


def test_one_estimated_frame_makes_the_period_an_estimate():
    assert period([CLEAN, replace(CLEAN, estimated=True), CLEAN]).method == "estimated"


@pytest.mark.parametrize(("pooling", "expected"), [(None, 0.5), ("mean", 0.25)])
def test_the_table_s_own_pooling_holds_unless_another_is_chosen(pooling, expected):
    table = replace(LINEAR, input=MosInput(pooling="worst"))
    assert period([lasting(1, 0.5), lasting(1, 0)], table, pooling).impairment == expected


def test_an_unknown_pooling_is_refused_with_the_known_ones():
    with pytest.raises(UsageError, match="'best'; use one of mean, worst, percentile, recency"):
        Pool(LINEAR, "best")


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("damaged_share", 0.5),
        ("wmber", 0.1),
        ("wmber_normalised", 0.2),
        ("salient_share", 0.3),
        ("visible_share", 0.4),
    ],
)
def test_each_measure_is_read_as_an_impairment(measure, expected):
    frame = replace(damaged(0.5), wmber=0.9, wmber_normalised=0.8)
    frame = replace(frame, salient_share=0.3, visible_share=0.4)
    assert impairment([frame], measure=measure) == pytest.approx(expected)


def test_a_measure_better_than_flawless_does_not_make_up_for_damage():
    frames = [replace(damaged(1), wmber=wmber) for wmber in (0.5, 1.5)]
    assert impairment(frames, measure="wmber") == pytest.approx(0.25)


def test_damage_with_no_known_loss_counts_as_one_loss():
    assert impairment([damaged(0.5, losses=0)], loss_exponent=1) == pytest.approx(0.5)


@pytest.mark.parametrize("pooling", POOLING_NAMES)
def test_an_empty_or_clean_period_has_no_impairment(pooling):
    assert (impairment([], pooling=pooling), impairment([CLEAN] * 30, pooling=pooling)) == (0, 0)


@pytest.mark.parametrize("pooling", POOLING_NAMES)
@given(share=st.floats(1e-6, 1), durations_s=st.lists(st.floats(0.01, 3), min_size=1, max_size=30))
def test_steady_damage_pools_to_itself(pooling, share, durations_s):
    frames = [lasting(duration_s, share) for duration_s in [1, *durations_s]]
    # The percentile is read from a histogram of 64 levels to the octave.
    tolerance = 2 ** (1 / 128) - 1 if pooling == "percentile" else 1e-9
    assert impairment(frames, pooling=pooling) == pytest.approx(share, rel=tolerance)


def test_frames_weigh_by_their_duration():
    assert impairment([lasting(0.9, 0.5), lasting(0.3, 0), lasting(0.3, 1)]) == pytest.approx(0.5)


@pytest.mark.parametrize("duration_s", [0, -1])
def test_a_frame_without_a_duration_counts_for_a_millisecond(duration_s):
    assert impairment([lasting(duration_s, 1), lasting(0.009, 0)]) == pytest.approx(0.1)


@pytest.mark.parametrize(("duration_s", "frames"), [(0.3, 3), (0.35, 3), (0.22, 5)])
def test_a_second_ends_at_the_nearest_frame(duration_s, frames):
    rest = [lasting(duration_s, 0)] * 10
    worst = impairment([lasting(duration_s, 1), *rest], pooling="worst")
    assert worst == pytest.approx(1 / frames)


def test_a_short_last_moment_counts_as_part_of_a_whole_second():
    assert impairment([CLEAN] * 50 + [damaged(0.5)] * 5, pooling="worst") == pytest.approx(0.1)


def test_a_period_under_a_second_is_its_own_worst_second():
    assert impairment([damaged(0.5)] * 5, pooling="worst") == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("seconds", "expected"),
    [([0.5] + [0] * 9, 0.25), ([0.5, 0.25, 0.5] + [0] * 12, 1.25 / 3), ([0.25, 0.5, 0.25], 0.5)],
)
def test_the_worst_fifth_takes_the_worst_seconds_and_clean_ones_to_fill_it(seconds, expected):
    assert pooled(seconds, "percentile") == pytest.approx(expected)


def test_recency_weighs_a_moment_by_its_length_and_its_age():
    expected = (1 - math.exp(-2 / 5)) / (1 - math.exp(-5 / 5))
    assert impairment([lasting(3, 0), lasting(2, 1)], pooling="recency") == pytest.approx(expected)


@pytest.mark.parametrize("pooling", POOLING_NAMES)
def test_reading_the_value_does_not_change_it(pooling):
    frames = [damaged(0.5)] * 10 + [CLEAN] * 60 + [damaged(0.25)] * 10
    pool = ImpairmentPool(MosInput(pooling=pooling))
    for frame in frames:
        pool.add(frame)
        pool.value()
    assert pool.value() == impairment(frames, pooling=pooling)
