"""VQM and MOVIE from file to result. Both need seconds of video, so these clips are tiny."""

import gc
import itertools
import json

import numpy as np
import pytest

from probe.cli.main import main
from probe.errors import ProbeError
from probe.lab.compare import METRIC_NAMES, Options, Reference, compare, compare_each, measure
from probe.lab.compare.clip import TimedFrame
from tests.support.clips import noisy, pan, write

RATE = 10
LUMAS = pan(41, 64, 64, speed=1)
NAMES = [name for name in METRIC_NAMES if name.startswith(("vqm", "movie"))]
PLAIN = ["vqm", "movie", "movie-s", "movie-t"]


class Weighted(Reference):
    def __init__(self, path, weights):
        super().__init__(path, Options())
        self.weights = weights

    def saliency(self, weighting):
        return itertools.repeat(self.weights)


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    """An original with its gaze, and a copy whose top left quarter is noisy."""
    folder = tmp_path_factory.mktemp("clips")
    (folder / "fixations.csv").write_text("start_ms,duration_ms,x,y\n0,5000,20,20\n")
    damaged = np.array(LUMAS)
    damaged[:, :32, :32] = np.array(noisy(LUMAS, 30))[:, :32, :32]
    videos = {"original": LUMAS, "damaged": list(damaged)}
    return [write(folder / f"{name}.ts", lumas, rate=RATE) for name, lumas in videos.items()]


def test_every_form_is_zero_for_a_copy_and_its_own_figure_for_damage(clips):
    copy, damaged = compare_each(Reference(clips[0], Options()), clips, NAMES)
    assert copy.metrics == dict.fromkeys(NAMES, 0)
    assert min(damaged.metrics.values()) > 0
    assert len(set(damaged.metrics.values())) == len(NAMES)


@pytest.mark.parametrize("weight", [0.3, 0])
def test_uniform_weights_reproduce_each_plain_metric(clips, weight):
    weighted = [f"{name}-itti" for name in PLAIN]
    found = compare(Weighted(clips[0], np.full((4, 4), weight)), clips[1], PLAIN + weighted).metrics
    assert [found[name] for name in weighted] == pytest.approx([found[name] for name in PLAIN])


def test_damage_counts_more_where_the_map_points_to_it(clips):
    near, far = np.full((2, 4, 4), 0.01)
    near[:2, :2] = far[2:, 2:] = 1
    names = [f"{name}-itti" for name in PLAIN]
    seen, missed = (compare(Weighted(clips[0], w), clips[1], names).metrics for w in (near, far))
    assert [name for name in names if seen[name] > missed[name]] == names


def test_clips_scored_in_step_score_as_they_do_alone(clips, tmp_path):
    late = write(tmp_path / "late.ts", noisy(LUMAS, 5)[1:], slots=range(1, 41), rate=RATE)
    names, paths = ["vqm-achanta", "movie-achanta", "ssim-achanta"], [clips[1], late]
    together = compare_each(Reference(clips[0], Options()), paths, names)
    assert together == [compare(Reference(clips[0], Options()), path, names) for path in paths]
    assert [list(each.readings[names[1]].by_frame) for each in together] == [[16, 24], [17]]


def test_every_thins_out_the_frames_of_movie(clips):
    result = compare(Reference(clips[0], Options(every=9)), clips[1], ["movie"])
    assert list(result.readings["movie"].by_frame) == [16]


def test_the_table_shows_a_small_value_in_full(clips, capsys):
    assert main(["compare", *map(str, clips), "--metric", "movie"]) == 0
    shown = float(capsys.readouterr().out.split()[1])
    assert shown == pytest.approx(measure(*clips, ["movie"])["movie"], rel=1e-3)


def test_a_long_clip_is_scored_in_equal_segments(tmp_path, capsys):
    lumas = pan(160, 32, 32, speed=1)
    halves = lumas[:80], noisy(lumas[80:], 20)
    videos = {"a": lumas, "b": [*halves[0], *halves[1]], "c": lumas[80:], "d": halves[1]}
    a, b, c, d = (write(tmp_path / f"{n}.ts", video, rate=RATE) for n, video in videos.items())
    main(["compare", str(a), str(b), "--metric", "vqm", "--json"])
    found = json.loads(capsys.readouterr().out)
    first, second = found["details"]["vqm"]["segments"]
    assert [(s["start_s"], s["duration_s"]) for s in (first, second)] == [(0, 8), (8, 8)]
    assert first["value"] == 0
    alone = compare(Reference(c, Options()), d, ["vqm"]).readings["vqm"].segments[0].terms
    # A segment's first frame has one before it, which the ATI of a clip's first frame lacks.
    assert second["terms"] == alone | {"ct_ati_gain": pytest.approx(alone["ct_ati_gain"], rel=0.2)}
    assert found["metrics"]["vqm"] == second["value"] / 2 > 0
    assert found["details"]["vqm"]["terms"] == {n: v / 2 for n, v in second["terms"].items()}
    main(["compare", str(a), str(b), "--metric", "vqm"])
    assert f"vqm from 8.0 s {second['value']:.4f}" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("name", "count", "side", "cause"),
    [
        ("vqm", 39, 20, "needs at least 4 s, and the clips have 3.90 s"),
        ("vqm-ati-itti", 40, 18, "at least 20x20, and these are 18x18"),
        ("movie", 32, 54, "needs at least 33 frames, and the clips have 32"),
        ("movie-s-itti", 33, 52, "at least 53x53, and these are 52x52"),
    ],
)
def test_a_clip_just_too_short_or_too_small_is_refused(tmp_path, name, count, side, cause):
    clip = write(tmp_path / "clip.ts", pan(count, side, side), rate=RATE)
    with pytest.raises(ProbeError, match=f"{name} .*{cause}"):
        measure(clip, clip, [name])


@pytest.mark.parametrize(("name", "count", "side"), [("vqm", 40, 20), ("movie", 33, 54)])
def test_the_shortest_and_smallest_clip_is_scored(tmp_path, name, count, side):
    lumas = pan(count, side, side)
    original, damaged = (
        write(tmp_path / f"{level}.ts", noisy(lumas, level), rate=RATE) for level in (0, 40)
    )
    assert 0 < measure(original, damaged, [name])[name] < 1.5


def test_no_more_frames_are_held_late_in_a_clip_than_early(tmp_path):
    held = []

    class Watched(Reference):
        def moments(self):
            for timed in super().moments():
                if timed.number in (40, 120):
                    held.append(sum(type(thing) is TimedFrame for thing in gc.get_objects()))
                yield timed

    clip = write(tmp_path / "long.ts", LUMAS * 3, rate=RATE)
    gc.collect()
    compare(Watched(clip, Options(every=120)), clip, ["vqm", "movie"])
    assert 2 * 33 <= held[1] <= held[0]
