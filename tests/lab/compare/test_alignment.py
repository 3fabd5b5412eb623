import subprocess

import numpy as np
import pytest

from probe.errors import ProbeError
from probe.lab.compare import Options, Reference, compare, measure
from tests.support.clips import TICKS, noisy, pan, restamp, write, write_without

LUMAS = pan(40)
BROADCAST = "qp=20:keyint=10:scenecut=0:open-gop=1:bframes=2:b-adapt=0:repeat-headers=1"


def run(reference, distorted, **options):
    return compare(Reference(reference, Options(**options)), distorted, ["mse"])


def errors(comparison):
    return dict(comparison.readings["mse"].by_frame)


def lost(comparison):
    return [frame.index for frame in comparison.frames if frame.lost]


def expected_errors(missing, count=40):
    """From the first frame that came, each against the latest that did."""
    came = [index for index in range(count) if index not in missing]
    return {
        index: np.mean((LUMAS[index] - LUMAS[max(i for i in came if i <= index)].astype(int)) ** 2)
        for index in range(came[0], count)
    }


def remux(source, target, *options):
    command = ["ffmpeg", "-v", "error", "-i", source, *options, "-c", "copy", target]
    subprocess.run(command, check=True)
    return target


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return write(tmp_path_factory.mktemp("original") / "original.ts", LUMAS)


@pytest.mark.parametrize("container", ["ts", "mkv", "mp4", "avi", "h264"])
@pytest.mark.parametrize("missing", [{5}, {0, 1, 2}, {38, 39}, {1, 7, 8, 9, 20, 39}])
def test_a_lost_frame_stands_as_the_one_before_it(original, tmp_path, container, missing):
    result = run(original, write_without(tmp_path / f"lossy.{container}", LUMAS, missing))
    assert errors(result) == pytest.approx(expected_errors(missing))
    assert lost(result) == sorted(missing - set(range(result.frames[0].index)))


@pytest.mark.parametrize("container", ["ts", "mkv", "avi", "h264"])
@pytest.mark.parametrize("missing", [{12}, {0, 1, 12}])
def test_clips_on_different_clocks_align(tmp_path, container, missing):
    reference = write(tmp_path / f"reference.{container}", LUMAS)
    result = run(reference, write_without(tmp_path / "late.ts", LUMAS, missing, start=9000))
    assert errors(result) == pytest.approx(expected_errors(missing))


def test_a_recoded_copy_whose_clock_is_slightly_off_aligns(original, tmp_path):
    copy = write(tmp_path / "copy.ts", noisy(LUMAS, 3), slots=range(2, 42), x264=BROADCAST)
    result = run(original, copy)
    assert len(result.frames) == 40
    assert max(errors(result).values()) < 20


@pytest.mark.parametrize("ruined", [range(12, 40), range(28)])
def test_ruined_frames_do_not_pull_a_quiet_scene_out_of_line(tmp_path, ruined):
    quiet = noisy(LUMAS[:1] * 40, 3)
    wrecked = [luma[::-1] if index in ruined else luma for index, luma in enumerate(quiet)]
    reference = write(tmp_path / "quiet.mkv", quiet)
    found = errors(run(reference, write_without(tmp_path / "wrecked.ts", wrecked, {0}, start=900)))
    assert [index for index in range(1, 40) if found[index]] == [i for i in ruined if i]


def test_a_reference_that_begins_later_is_scored_whole(original, tmp_path):
    result = run(write(tmp_path / "part.mkv", LUMAS[6:30]), original)
    assert errors(result) == dict.fromkeys(range(24), 0)


def test_a_recording_that_joins_long_after_the_start_aligns_by_the_clock(tmp_path):
    lumas = pan(220, 32, 32)
    reference = write(tmp_path / "all.ts", lumas)
    result = run(reference, write_without(tmp_path / "end.ts", lumas, range(190)))
    assert errors(result) == dict.fromkeys(range(190, 220), 0)


def test_a_still_picture_aligns_by_the_clock(tmp_path):
    still = LUMAS[:1] * 20
    result = run(write(tmp_path / "a.ts", still), write_without(tmp_path / "b.ts", still, {0, 9}))
    assert (result.frames[0].index, lost(result)) == (1, [9])


def test_a_copy_that_starts_in_mid_gop_aligns(tmp_path):
    reference = write(tmp_path / "whole.ts", LUMAS, x264=BROADCAST)
    data = reference.read_bytes()
    (tmp_path / "cut.ts").write_bytes(data[len(data) // 188 // 3 * 188 :])
    result = run(reference, tmp_path / "cut.ts")
    assert errors(result) == dict.fromkeys(range(20, 40), 0)


@pytest.mark.parametrize("container", ["mp4", "mkv", "avi", "h264"])
def test_reordered_pictures_align_across_containers(tmp_path, container):
    stream = write(tmp_path / "b_pictures.ts", LUMAS, x264=BROADCAST)
    other = remux(stream, tmp_path / f"b_pictures.{container}")
    assert errors(run(stream, other)) == errors(run(other, stream)) == dict.fromkeys(range(40), 0)


@pytest.mark.parametrize("missing", [{14, 15, 16}, set(range(18))])
@pytest.mark.parametrize(
    "jump", [lambda _: -15 * TICKS, lambda ticks: 10**7 if ticks < 15 * TICKS else 0]
)
def test_a_wrap_or_splice_that_both_share_changes_nothing(original, tmp_path, jump, missing):
    def change(_, ticks):
        return ticks + jump(ticks)

    lossy = write_without(tmp_path / "lossy.ts", LUMAS, missing)
    result = run(*(restamp(c, tmp_path / f"new_{c.name}", change) for c in (original, lossy)))
    assert errors(result) == pytest.approx(expected_errors(missing))


@pytest.mark.parametrize("picture", [0, 1, 17, 39])
@pytest.mark.parametrize("slip", [2**30, -(2**24), 3 * TICKS, -TICKS])
def test_one_damaged_timestamp_spoils_one_frame_at_most(original, tmp_path, picture, slip):
    def change(number, ticks):
        return ticks + 2**25 + slip * (number == picture)

    result = run(original, restamp(original, tmp_path / "damaged.ts", change))
    assert sum(error == 0 for error in errors(result).values()) >= 39


def test_a_short_copy_freezes_unless_told_to_stop(original, tmp_path, caplog):
    short = write(tmp_path / "short.ts", LUMAS[:10])
    assert errors(run(original, short, shortest=True)) == dict.fromkeys(range(10), 0)
    assert not caplog.text
    assert lost(run(original, short)) == list(range(10, 40))
    assert "ends 1.2 s early" in caplog.text


def test_a_stated_offset_overrules_the_pictures(original):
    assert errors(run(original, original, offset_s=0.04))[1] == expected_errors({1})[1]
    with pytest.raises(ProbeError, match="no frame of"):
        run(original, original, offset_s=60)


@pytest.mark.parametrize(
    ("lumas", "rate", "message"),
    [
        (pan(12, 64, 128), 25, "is 128x64 and the reference is 96x64"),
        (LUMAS, 30, "has 30 frames a second and the reference has 25"),
        ([luma.T for luma in pan(12, 96, 64, seed=5)], 25, "does not begin with the reference's"),
    ],
)
def test_mismatched_clips_are_refused(original, tmp_path, lumas, rate, message):
    with pytest.raises(ProbeError, match=message):
        run(original, write(tmp_path / "other.mkv", lumas, rate=rate))


def test_the_distorted_clip_is_read_on_the_references_pid(original, tmp_path):
    other = write(tmp_path / "other.ts", pan(40, seed=3))
    both = remux(other, tmp_path / "both.ts", "-i", original, "-map", "0", "-map", "1")
    assert (
        run(both, both, pid=0x101).metrics == run(both, original, pid=0x101).metrics == {"mse": 0}
    )
    with pytest.raises(ProbeError, match="its video PIDs are: 256, 257"):
        run(both, both, pid=7)


def test_lost_pictures_are_found_in_a_bare_conformance_stream(corpus):
    folder = corpus / "conformance"
    result = run(folder / "BA_MW_D.264", folder / "BA_MW_D_P_LOST.264")
    assert len(lost(result)) == 1
    assert [errors(result)[index] for index in range(30, 100)] == [0] * 70


def test_a_damaged_broadcast_conceals_the_same_way_twice(corpus):
    capture = corpus / "captures/h264_576i_franceinfo_loss.ts"
    assert measure(capture, capture, ["mse"], Options(every=5)) == {"mse": 0}
