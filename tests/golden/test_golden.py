"""Scores and per-frame damage stay as they were recorded. CONTRIBUTING.md says how to renew them.

Values must match to their last decimal, with one allowance. FFmpeg's builds decode the remains of
a cut slice differently, and round MPEG-2's transform differently. If a plain decode shows that
this build is not like the recording one, what is measured on pictures may move by `SLACK`.
"""

import pytest

from tests.golden import cases

ROUNDING = 1e-5
# The largest differences between PyAV 18.1.1's x86-64 and aarch64 wheels, rounded up. After an
# outage a whole frame can differ, so the frames' values are bounded in their mean difference.
SLACK = {
    "damaged_frames": 1,
    "damaged_share": 0.025,
    "wmber": 0.005,
    "wmber_normalised": 0.03,
    "mos": 0.1,
    "mos_uncertainty": 0.003,
    "impairment": 0.025,
    "frames' damaged share": 0.025,
    "frames' WMBER": 0.012,
    "frames' visible share": 0.07,
}
FRAME_FIELDS = ("frames' damaged share", "frames' WMBER", "frames' visible share", "losses")
INTACT = (0, 1, 0)


def differences(found, expected, slack):
    values = {key: (found[key], expected[key]) for key in ("types", "estimated", "pts")}
    values |= {key: (found["scores"][key], value) for key, value in expected["scores"].items()}
    wrong = [
        f"{key}: {value}, not {recorded}"
        for key, (value, recorded) in values.items()
        if value != pytest.approx(recorded, abs=slack.get(key, ROUNDING))
    ]
    for key, errors in frame_errors(found, expected).items():
        mean = sum(map(abs, errors.values())) / len(expected["types"])
        if errors and (key not in slack or mean > slack[key]):
            wrong.append(f"{key}, off at these places: {errors}")
    return wrong


def frame_errors(found, expected):
    errors = {key: {} for key in FRAME_FIELDS}
    for place in found["damaged"] | expected["damaged"]:
        both = (each["damaged"].get(place, INTACT) for each in (found, expected))
        for key, value, recorded in zip(FRAME_FIELDS, *both, strict=False):
            if abs(value - recorded) > ROUNDING:
                errors[key][place] = value - recorded
    return errors


@pytest.mark.parametrize("mode", cases.MODES)
@pytest.mark.parametrize("name", cases.STREAMS)
def test_results_are_the_recorded_ones(name, mode):
    checksum, records = cases.recorded(name)
    exact = mode == "never" or checksum == cases.decoder_checksum(name)
    for loss, stream in cases.spoilt_streams(name).items():
        found = cases.observe(stream, mode)
        assert differences(found, records[loss, mode], {} if exact else SLACK) == [], loss
