import subprocess

import av
import numpy as np
import pytest
from scipy import ndimage
from skimage.metrics import mean_squared_error, peak_signal_noise_ratio, structural_similarity
from skimage.transform import downscale_local_mean

from probe.errors import ProbeError, UsageError
from probe.lab.compare import Options, Reference, compare, measure
from probe.lab.compare.fidelity import blocked
from probe.lab.compare.names import PICTURE_METRICS, WEIGHTED_METRICS
from probe.lab.compare.vmaf import vmaf_available
from probe.video.picture import plane_array
from tests.support.clips import noisy, pan, write

LUMAS = pan(3, 184, 200)
NOISY = noisy(LUMAS, 8)
WANG = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
needs_vmaf = pytest.mark.skipif(not vmaf_available(), reason="PyAV has no libvmaf")


class Weighted(Reference):
    def __init__(self, path, weights):
        super().__init__(path, Options())
        self.weights = weights

    def saliency(self, weighting):
        return [self.weights] * len(LUMAS)


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clips")
    return write(folder / "original.mkv", LUMAS), write(folder / "noisy.mkv", NOISY)


def scikit_image(first, second, peak=255):
    pairs = list(zip(first, second, strict=True))
    return {
        "psnr": np.mean([peak_signal_noise_ratio(*pair, data_range=peak) for pair in pairs]),
        "ssim": np.mean([structural_similarity(*pair, data_range=peak, **WANG) for pair in pairs]),
    }


def test_mse_psnr_and_ssim_match_scikit_image(clips):
    expected = scikit_image(LUMAS, NOISY) | {
        "mse": np.mean(list(map(mean_squared_error, LUMAS, NOISY)))
    }
    assert measure(*clips, ["mse", "psnr", "ssim"]) == pytest.approx(expected, abs=1e-4)


def test_ten_bits_are_scored_at_ten_bits(tmp_path):
    deep = [luma.astype(np.uint16) * 4 for luma in LUMAS]
    dithered = [luma + np.arange(200, dtype=np.uint16) % 3 for luma in deep]
    paths = write(tmp_path / "a.mkv", deep), write(tmp_path / "b.mkv", dithered)
    expected = scikit_image(deep, dithered, 1023)
    assert measure(*paths, ["psnr", "ssim"]) == pytest.approx(expected, abs=1e-4)
    assert measure(paths[0], write(tmp_path / "c.mkv", LUMAS), ["mse"]) == {"mse": 0}


def test_real_video_matches_scikit_image(corpus, tmp_path):
    with av.open(corpus / "epfl/sources/foreman.mp4") as container:
        frames = container.decode(video=0)
        source = [plane_array(next(frames), 0).copy() for _ in range(4)]
    coded = write(tmp_path / "coded.ts", source, x264="qp=38")
    with av.open(coded) as container:
        decoded = [plane_array(frame, 0).copy() for frame in container.decode(video=0)]
    found = measure(write(tmp_path / "source.mkv", source), coded, ["psnr", "ssim"])
    assert found == pytest.approx(scikit_image(source, decoded), abs=1e-4)


def test_ms_ssim_is_the_product_of_scikit_images_scales(clips):
    def product(x, y):
        terms = []
        for scale, exponent in enumerate((0.0448, 0.2856, 0.3001, 0.2363, 0.1333)):
            # A vast K1 makes the luminance term 1.
            k1 = 0.01 if scale == 4 else 1e6
            terms.append(structural_similarity(x, y, data_range=255, K1=k1, **WANG) ** exponent)
            even = np.s_[: len(x) // 2 * 2, : len(x.T) // 2 * 2]
            x, y = (downscale_local_mean(values[even], 2) for values in (x, y))
        return np.prod(terms)

    expected = np.mean(list(map(product, LUMAS, NOISY)))
    assert measure(*clips, ["ms-ssim"])["ms-ssim"] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("weight", [0.3, 0])
def test_uniform_weights_reproduce_each_plain_metric(clips, weight):
    plains = {name: m for name, (m, _) in WEIGHTED_METRICS.items() if m in PICTURE_METRICS}
    names = [*PICTURE_METRICS, *plains]
    found = compare(Weighted(clips[0], np.full((12, 13), weight)), clips[1], names).metrics
    for name, plain in plains.items():
        assert found[name] == pytest.approx(found[plain], rel=1e-9)


def test_weighted_ssim_is_equation_7_on_scikit_images_map(clips):
    weights = np.random.default_rng(2).random((12, 13)) ** 4
    by_pixel = np.kron(weights, np.ones((16, 16)))[5:179, 5:195]
    maps = (
        structural_similarity(*pair, data_range=255, full=True, **WANG)[1][5:-5, 5:-5]
        for pair in zip(LUMAS, NOISY, strict=True)
    )
    expected = np.mean([np.average(values, weights=by_pixel) for values in maps])
    found = compare(Weighted(clips[0], weights), clips[1], ["ssim-itti"]).metrics
    assert found["ssim-itti"] == pytest.approx(expected, abs=1e-5)


def test_part_blocks_count_by_their_pixels():
    values = np.hstack([np.zeros((16, 16)), np.ones((16, 4))])
    assert blocked(values, (1, 2)).mean(np.array([[1.0, 2.0]])) == pytest.approx(8 / 24)


@pytest.mark.parametrize("weighting", ["itti", "achanta", "probe"])
def test_damage_on_a_conspicuous_object_weighs_more(tmp_path, weighting):
    scene = np.full((192, 256), 100, np.uint8)
    scene[80:112, 112:144] = 220
    damaged = scene.copy()
    damaged[80:112, 112:144] -= 10
    paths = write(tmp_path / "a.mkv", [scene] * 2), write(tmp_path / "b.mkv", [damaged] * 2)
    found = measure(*paths, ["mse", f"mse-{weighting}"])
    assert found[f"mse-{weighting}"] > 2 * found["mse"]


@needs_vmaf
def test_vmaf_is_high_for_a_copy_and_tells_the_reference_from_the_distorted(clips, tmp_path):
    blurred = write(tmp_path / "blurred.mkv", [ndimage.gaussian_filter(x, 2) for x in LUMAS])
    assert measure(clips[0], clips[0], ["vmaf"])["vmaf"] > 97
    lost_detail = measure(clips[0], blurred, ["vmaf"])["vmaf"]
    assert lost_detail < 60 < measure(blurred, clips[0], ["vmaf"])["vmaf"]


@needs_vmaf
def test_sampled_frames_keep_their_values(clips):
    names = ["psnr", "ssim-itti", "vmaf"]
    whole, sampled = (
        compare(Reference(clips[0], Options(every=n)), clips[1], names) for n in (1, 2)
    )
    for name in names:
        values = whole.readings[name].by_frame
        assert sampled.readings[name].by_frame == {0: values[0], 2: values[2]}


def test_vmaf_says_when_ffmpeg_lacks_it(clips, monkeypatch):
    monkeypatch.setattr(av.filter, "filters_available", set())
    with pytest.raises(ProbeError, match="no libvmaf"):
        measure(*clips, ["vmaf"])


@pytest.mark.parametrize("layout", ["gray", "bgr0", "yuv422p", "yuv444p12le"])
def test_any_pixel_layout_can_be_scored(clips, tmp_path, layout):
    copy = tmp_path / "copy.mkv"
    command = ["ffmpeg", "-v", "error", "-i", clips[0], "-c:v", "ffv1", "-pix_fmt", layout, copy]
    subprocess.run(command, check=True)
    assert measure(clips[0], copy, ["psnr"])["psnr"] > 25
    assert measure(copy, copy, ["psnr-achanta", "staq"]) == {"psnr-achanta": 100, "staq": 0}


def test_pictures_too_small_for_five_scales_are_refused(tmp_path):
    small = write(tmp_path / "small.mkv", pan(2))
    with pytest.raises(ProbeError, match="at least 176x176"):
        measure(small, small, ["ms-ssim"])


def test_an_unknown_metric_is_refused(clips):
    with pytest.raises(UsageError, match="unknown metric 'vif'"):
        measure(*clips, ["vif"])
