"""Scores and per-frame damage stay as they were recorded. CONTRIBUTING.md says how to renew them.

Values must match to their last decimal, with one allowance. FFmpeg's builds decode the remains of
a cut slice differently, and round MPEG-2's transform differently. If a plain decode shows that
this build is not like the recording one, what is measured on pictures may move by `SLACK`.
"""

import pytest

from tests.golden import cases

ROUNDING = 1e-5
# Just over the largest differences between PyAV 18.1.1's x86-64 and aarch64 wheels.
SLACK = {
    "damaged_frames": 1,
    "damaged_share": 0.007,
    "wmber": 0.0005,
    "wmber_normalised": 0.004,
    "mos": 0.1,
    "mos_uncertainty": 0.004,
    "impairment": 0.01,
    "frame's damaged share": 0.2,
    "frame's WMBER": 0.02,
    "frame's visible share": 0.05,
}
FRAME_FIELDS = ("frame's damaged share", "frame's WMBER", "frame's visible share", "losses")
INTACT = (0, 1, 0)


def differences(found, expected, slack):
    pairs = [(key, key, found[key], expected[key]) for key in ("types", "estimated", "pts")]
    pairs += [(key, key, found["scores"][key], value) for key, value in expected["scores"].items()]
    for place in found["damaged"] | expected["damaged"]:
        values = (each["damaged"].get(place, INTACT) for each in (found, expected))
        for key, *both in zip(FRAME_FIELDS, *values, strict=False):
            pairs.append((key, f"{key} at {place}", *both))
    return [
        f"{label}: {value}, not {recorded}"
        for key, label, value, recorded in pairs
        if value != pytest.approx(recorded, abs=slack.get(key, ROUNDING))
    ]


@pytest.mark.parametrize("mode", cases.MODES)
@pytest.mark.parametrize("name", cases.STREAMS)
def test_results_are_the_recorded_ones(name, mode):
    checksum, records = cases.recorded(name)
    exact = mode == "never" or checksum == cases.decoder_checksum(name)
    for loss, stream in cases.spoilt_streams(name).items():
        found = cases.observe(stream, mode)
        assert differences(found, records[loss, mode], {} if exact else SLACK) == [], loss
