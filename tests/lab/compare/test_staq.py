import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
from skimage.metrics import structural_similarity

from probe.errors import ProbeError, UsageError
from probe.lab.compare import Options, Reference, compare, measure
from probe.lab.compare.staq import transitions
from probe.lab.compare.staq.activity import motion_class
from probe.lab.compare.staq.arps import block_corners, match_blocks
from probe.lab.compare.staq.cwssim import Subbands, block_similarity, cw_ssim
from probe.lab.compare.staq.features import save_features
from probe.lab.compare.staq.fuzzy import fit_fuzzy, log_membership
from probe.lab.compare.staq.mapping import fit_mapping, load_mapping, save_mapping
from tests.support.clips import noisy, pan, texture, write, write_without

SCENE = texture((160, 192))
LUMAS = pan(12)
NAMES = ["staq", "staq-matching", "staq-mended"]
RELEASED = Path(__file__).with_name("staq_version_1")


def view(down=0, right=0):
    """The scene after it has moved by so many pixels."""
    return SCENE[16 - down : 144 - down, 16 - right : 176 - right]


def mean_cw_ssim(first, second):
    corners = block_corners(*first.shape)
    return block_similarity(
        Subbands(first).blocks(corners), Subbands(second).blocks(corners)
    ).mean()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return write(tmp_path_factory.mktemp("original") / "original.ts", LUMAS)


def test_cw_ssim_tolerates_a_small_shift_that_ssim_does_not():
    ssim = structural_similarity(view(), view(0, 2), gaussian_weights=True, data_range=255)
    assert ssim < 0.6
    assert mean_cw_ssim(view(), view(0, 2)) > 0.85
    assert mean_cw_ssim(view(), texture((128, 160), seed=9)) < 0.6


def test_cw_ssim_ignores_a_common_phase_but_not_a_gain():
    coefficients = 1000 * np.exp(1j * np.arange(9.0))
    assert cw_ssim(coefficients, coefficients * 1j) == pytest.approx(1)
    assert cw_ssim(coefficients, coefficients * 2) == pytest.approx(4 / 5)


@pytest.mark.parametrize("shift", [(0, 0), (0, 1), (-2, 3), (4, -4), (-7, 0), (5, 7)])
def test_arps_recovers_a_known_shift(shift):
    vectors = match_blocks(Subbands(view()), Subbands(view(*shift))).vectors[1:-1, 1:-1]
    assert (vectors == shift).all(axis=-1).mean() > 0.9


def test_arps_follows_two_motions_and_keeps_to_its_range():
    split = np.hstack([view(2, 0)[:, :80], view(0, -3)[:, 80:]])
    vectors = match_blocks(Subbands(view()), Subbands(split)).vectors
    assert (vectors[1:-1, :4] == (2, 0)).all()
    assert (vectors[:, 6:-1] == (0, -3)).all()
    assert match_blocks(Subbands(view()), Subbands(view(0, 10))).vectors.max() == 7


def test_a_flat_picture_does_not_move():
    flat = Subbands(np.full((48, 48), 90))
    assert not match_blocks(flat, flat).vectors.any()


def test_a_stray_vector_is_left_out():
    vectors = np.array([(0, 1)] * 8 + [(7, 7)])
    assert transitions.plausible(vectors).tolist() == [True] * 8 + [False]
    assert transitions.plausible(np.zeros((4, 2))).all()


def test_chroma_blocks_follow_the_luma_vectors():
    now, following = (view(*shift).astype(float) for shift in ((0, 0), (1, -2)))
    corners = np.array([(16, 32), (64, 48)])
    assert transitions.chroma_score(now, following + 3, corners, np.array([(2, -4)] * 2)) == 9


def test_the_standardised_score_is_equations_22_to_24():
    reference = transitions.Transition(np.array([(0, 1), (0, 1)]), np.array([0.5, 2, 3]))
    test = transitions.Transition(np.array([(0, 1), (1, 1)]), np.array([0.4, 1, 1]))
    expected = (0.5 + 2 + 3 + 1) / 4 - (0.6 + 1 + 1 + 0.5) / 4
    assert transitions.standardised_score(reference, test) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("camera", "subject", "expected"), [(0, 0, 1), (0, 3, 2), (1, 1, 3), (3, 3, 4), (7, 7, 5)]
)
def test_motion_falls_into_five_classes(camera, subject, expected):
    vectors = np.zeros((2, 10, 10, 2), np.int8)
    vectors[..., 1] = camera
    vectors[:, :2, :, 1] = subject
    assert motion_class(vectors) == expected


def test_staq_is_zero_for_a_copy_and_moves_away_with_damage(original, tmp_path):
    assert measure(original, original, NAMES) == {"staq": 0, "staq-matching": 1, "staq-mended": 0}
    mild, heavy = (
        measure(original, write(tmp_path / f"{level}.ts", noisy(LUMAS, level)), NAMES)
        for level in (10, 40)
    )
    assert 0 > mild["staq"] > heavy["staq"]
    assert mild["staq-matching"] > heavy["staq-matching"]
    assert 0 < mild["staq-mended"] < heavy["staq-mended"] < 1


def test_the_mended_score_counts_each_change_either_way_and_none_cancels_another():
    reference = transitions.Transition(np.array([(0, 1), (0, 1)]), np.array([0.5, 2, 30]))
    test = transitions.Transition(np.array([(0, 1), (1, 1)]), np.array([0.4, 8, 15]))
    assert transitions.mended_score(reference, test) == pytest.approx((0.2 + 0.75 + 0.5 + 0.5) / 4)


def test_the_mended_score_passes_over_chroma_errors_far_below_rounding():
    still = transitions.Transition(np.zeros((2, 2)), np.array([0.5, 0, 0]))
    flickering = transitions.Transition(np.zeros((2, 2)), np.array([0.5, 0.001, 0.001]))
    assert transitions.mended_score(still, flickering) < 0.01


def test_features_and_a_mapping_of_version_1_score_as_they_did(original, tmp_path):
    """The files and the figures were made by release 5d9094d, from these same clips."""
    damaged = write(tmp_path / "damaged.ts", noisy(LUMAS, 10))
    options = Options(staq_mapping=RELEASED / "mapping.json")
    found = measure(RELEASED / "features.npz", damaged, [*NAMES, "staq-mos"], options)
    from_video = measure(original, damaged, ["staq-mended"], Options(every=4))
    released = {"staq": -100.727, "staq-matching": 0.958333, "staq-mos": 3.37549}
    assert found == pytest.approx(released | from_video, rel=1e-4)


@pytest.mark.parametrize(("container", "every"), [("ts", 1), ("h264", 2)])
def test_saved_features_score_as_the_video_does(original, tmp_path, container, every):
    lossy = write_without(tmp_path / f"lossy.{container}", noisy(LUMAS, 5), {0, 5})
    video = Reference(original, Options(every=every))
    save_features(video.features, tmp_path / "features.npz")
    reduced = Reference(tmp_path / "features.npz", Options())
    result = compare(reduced, lossy, NAMES)
    assert result == compare(video, lossy, NAMES)
    assert [frame.index for frame in result.frames if frame.lost] == [5]
    with pytest.raises(UsageError, match="give the reference video"):
        compare(reduced, lossy, ["psnr"])


def test_features_that_are_cut_short_or_newer_are_refused(original, tmp_path):
    path = tmp_path / "features.npz"
    save_features(Reference(original, Options(every=6)).features, path)
    with np.load(path) as archive:
        arrays = dict(archive)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ProbeError, match="not a whole file"):
        Reference(path, Options())
    np.savez(path, **arrays | {"vectors": arrays["vectors"][1:]})
    with pytest.raises(ProbeError, match="not a whole file"):
        Reference(path, Options())
    header = json.loads(str(arrays["header"]))
    for period_s in (0, "long", float("inf")):
        wrong = header | {"clip": header["clip"] | {"period_s": period_s}}
        np.savez(path, **arrays | {"header": json.dumps(wrong)})
        with pytest.raises(ProbeError, match="not a whole file"):
            Reference(path, Options())
    np.savez(path, **arrays | {"header": json.dumps(header | {"version": 2})})
    with pytest.raises(ProbeError, match="is version 2"):
        Reference(path, Options())


def test_features_over_a_limit_are_refused_unread(tmp_path):
    path = tmp_path / "features.npz"
    np.savez(path, header="[" * 100_000)
    with pytest.raises(ProbeError, match="nested more than 32 levels"):
        Reference(path, Options())
    os.truncate(path, 1 << 30)
    with pytest.raises(ProbeError, match="npz is larger than 512 MiB"):
        Reference(path, Options())
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.npy", b"")
        archive.getinfo("header.npy").file_size = 1 << 30
    with pytest.raises(ProbeError, match="unpacked, is larger than 512 MiB"):
        Reference(path, Options())


def test_a_membership_is_flat_between_two_gaussian_flanks():
    found = log_membership(np.array([-1.0, 1, 2, 3, 4]), np.array([(2.0, 1, 0.5, 3)]))
    assert found[:, 0].tolist() == [-0.5, 0, 0, 0, -2]


def test_the_fuzzy_system_learns_a_curve_and_does_not_extrapolate():
    values, unseen = np.linspace(-4, 4, 40), np.linspace(-3.9, 3.9, 17)
    system = fit_fuzzy(values, 3 + 2 * np.tanh(values))
    assert np.std(system(unseen) - 2 * np.tanh(unseen)) < 0.1
    assert system(np.zeros(1)) == pytest.approx(3, abs=0.1)
    assert system(np.array([1e9])) == system(np.array([4.0]))


def test_each_class_has_its_own_mapping_and_it_survives_saving(tmp_path):
    values = np.tile(np.linspace(0, 1, 10), 2)
    classes = np.repeat([1, 4], 10)
    scores = np.where(classes == 1, 1 + 4 * values, 5 - 2 * values)
    save_mapping(fit_mapping(values, classes, scores), tmp_path / "mapping.json")
    mapping = load_mapping(tmp_path / "mapping.json")
    found = [mapping.score(0.25, number) for number in (1, 4, 2)]
    assert found == pytest.approx([2, 4.5, 3.25], abs=0.01)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "version 2"),
        ({"format": "other"}, "its format is 'other'"),
        ({"all_classes": {}}, "no 'input_range'"),
        ({"by_class": {"1": {"input_range": [0]}}}, "expected 2 numbers"),
    ],
)
def test_a_wrong_mapping_is_refused_with_the_cause(tmp_path, change, cause):
    path = tmp_path / "mapping.json"
    save_mapping(fit_mapping(np.arange(6.0), np.ones(6, int), np.arange(6.0)), path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ProbeError, match=cause):
        load_mapping(path)
