import math

import pytest

from probe.quality.mos_table import MosInput, load_table
from probe.quality.pooling import ImpairmentPool, Pool
from probe.quality.records import FrameScore
from probe.quality.scorer import unseen_frame
from tests.support.video import intact, scores, with_burst

CLEAN = FrameScore(0, 0.04, "P")


def damaged(share, losses=1):
    return FrameScore(0, 0.04, "P", damaged_share=share, losses=losses, visible_share=share)


def pooled(seconds, pooling, loss_exponent=0.0, losses=1):
    pool = ImpairmentPool(MosInput("visible_share", pooling, loss_exponent))
    for share in seconds:
        for _ in range(25):
            pool.add(damaged(share, losses))
    return pool.value()


def period(frames):
    pool = Pool(load_table())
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
