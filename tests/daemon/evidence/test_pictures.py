"""The picture of an alarm, from the real loop and decoders on simulated time."""

import base64
import io
from itertools import chain, repeat

import av
import numpy as np
import pytest
from PIL import Image

import probe
from probe.config.records import ClipOptions
from probe.quality.alarms import AlarmRules
from probe.quality.snapshot import jpeg_within
from tests.support import video
from tests.support.rig import Rig, cut
from tools import streams
from tools.daemon.channel import FRAME_RATE

TOUCHY = AlarmRules(4.6, 4.6, raise_after=2, clear_after=1)


def pixels_of(evidence):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(evidence["picture"]))), float)


def red_share(evidence):
    """Of the rows of the picture. The channel's own are grey on average."""
    red, green, _ = pixels_of(evidence).mean(axis=1).T
    return np.mean(red - green > 40)


def harm_entry_pictures(places):
    """Takes a packet out of the I picture of some seconds, at a share of its length."""

    def script(rig, data):
        start = data.find(b"\0\0\1\x65")
        if start < 0 or (place := places.get(int(rig.daemon.now_s))) is None:
            return data
        at = (start + int(place * (data.index(b"\0\0\1\xe0", start) - start))) // 188 * 188
        return data[:at] + data[at + 188 :]

    return script


@pytest.mark.parametrize("decode", ["on-loss", "partial"])
def test_it_is_of_the_worst_frame_of_the_intervals_that_raised_the_alarm(decode):
    shares = []
    for places in ({2: 0.3, 4: 0.8}, {2: 0.8, 4: 0.8}):
        options = {"alarms": TOUCHY, "jpeg_bytes": 36_000, "decode": decode}
        rig = Rig(harm_entry_pictures(places), **options).run(9)
        (evidence,), raised = rig.sent["evidence"], rig.sent["event"][0]
        same = ("alarm", "time", "service_id", "name", "mos")
        assert [evidence[name] for name in same] == [raised[name] for name in same]
        assert pixels_of(evidence).shape == (176, 320, 3)
        shares.append(red_share(evidence))
    # The rest of the I picture is lost, and prediction spreads that upwards.
    assert shares[0] > 0.65 > shares[1] > 0.15


@pytest.mark.parametrize(("jpeg_bytes", "times"), [(0, []), (3000, [4, 20])])
def test_pictures_are_off_by_default_and_rationed(jpeg_bytes, times):
    def script(rig, data):
        return cut(data) if rig.daemon.now_s % 8 < 4.5 and rig.daemon.now_s > 1 else data

    rig = Rig(script, alarms=TOUCHY, jpeg_bytes=jpeg_bytes, picture_every_s=15).run(23)
    assert rig.column("state", "event").count("raised") == 3
    assert [time - 1.8e9 for time in rig.column("time", "evidence")] == times
    assert all(len(picture) <= 4000 for picture in rig.column("picture", "evidence"))


@pytest.mark.parametrize("alarm", ["black", "still"])
def test_a_dead_source_is_shown_as_it_is(alarm, tmp_path):
    moving = list(video.drifting(3 * FRAME_RATE, (160, 96), 0))
    black = np.repeat(np.uint8([16, 16, 128]), 48 * 160).reshape(144, 160)
    dead = av.VideoFrame.from_ndarray(black, "yuv420p") if alarm == "black" else moving[-1]
    frames = chain(moving, repeat(dead, 12 * FRAME_RATE))
    stream = streams.encode(frames, streams.x264("keyint=25:crf=24"))
    starts = [each.packets[0] * 188 for each in streams.pictures(stream)]

    def script(rig, _data):
        end = round(rig.daemon.now_s * FRAME_RATE)
        data, script.sent = stream[script.sent : starts[end]], starts[end]
        return data

    script.sent = 0
    rules = AlarmRules(black_after_s=5, still_after_s=5)
    rig = Rig(script, alarms=rules, jpeg_bytes=36_000, clips=ClipOptions(tmp_path, 17)).run(13)
    rig.daemon.finish()
    (evidence,), (clip,) = rig.sent["evidence"], tmp_path.iterdir()
    assert getattr(probe.analyze(clip).services[0], f"{alarm}_s") >= 5
    assert evidence["alarm"] == alarm
    assert np.abs(pixels_of(evidence) - dead.to_ndarray(format="rgb24")).mean() < 5


@pytest.mark.parametrize("most_bytes", [1500, 36_000])
def test_even_noise_is_made_to_fit(most_bytes):
    noise = np.random.default_rng(0).integers(0, 256, (271, 479, 3), np.uint8)
    jpeg = jpeg_within(noise, most_bytes)
    assert len(jpeg) <= most_bytes
    Image.open(io.BytesIO(jpeg)).load()
