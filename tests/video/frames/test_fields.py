"""Frames that are coded as two field pictures."""

import pytest

from tests.support.field_pictures import COLUMNS, FIELD_ROWS, FRAMES
from tests.support.field_pictures import make as stream
from tools.damage_truth import analyse, judge, plain_decode


@pytest.mark.parametrize("decode", ["always", "on-loss", "never"])
def test_two_fields_are_one_frame(decode):
    scores = analyse(stream(), decode).scores
    assert (len(plain_decode(stream())), scores.frames, scores.wmber) == (FRAMES, FRAMES, 1)


@pytest.mark.parametrize("decode", ["always", "on-loss"])
@pytest.mark.parametrize("lost", [(12, 0), (12, 1), (14, 0), (14, 1)])
def test_a_lost_field_spoils_the_frames_that_refer_to_its_pair(lost, decode):
    analysis = analyse(stream(lost), decode)
    agreement = judge(analysis, plain_decode(stream()), plain_decode(stream(lost)))
    assert agreement.visible >= 2 * 2 * COLUMNS * FIELD_ROWS
    assert agreement.recall == 1
    assert (analysis.scores.frames, analysis.frames[18].wmber) == (FRAMES, 1)
