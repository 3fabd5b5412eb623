"""VQM and MOVIE on NTIA's test pair, against values that other programs gave."""

import json

import av
import numpy as np
import pytest

from probe.cli.main import main
from probe.lab.compare import Options, Reference, compare_each

TERMS = (
    *("si_loss", "hv_loss", "hv_gain", "chroma_spread"),
    *("si_gain", "ct_ati_gain", "chroma_extreme"),
)
# From NTIA's CVQM 3.0 without calibration: the score, then the terms.
VQM = {
    "processed": (0.123899, 0.006599, 0, 0.022476, 0.091360, 0, 0.000496, 0.002968),
    "blocks": (0.620121, 0.134946, 0.325620, 0.151697, 0, -0.000054, 0.007911, 0),
    "freeze": (0.177082, 0.147308, 0, 0.063820, 0, -0.034046, 0, 0),
    "contrast": (0, 0, 0, 0.022030, 0, -0.212525, 0.021413, 0),
}
# From a separate program in double precision: S, T, MOVIE, then S and T of frame 16.
MOVIE = {
    "processed": (0.00203903, 2.88009e-5, 1.09427e-5, 0.00248983, 3.56328e-5),
    "blocks": (0.0322766, 0.0817391, 0.00922789, 0.0322180, 0.0772780),
    "freeze": (0.0238448, 0.0602368, 0.00585228, 5.70912e-5, 1.40587e-7),
}


@pytest.fixture(scope="module")
def clips(corpus, tmp_path_factory):
    """The pair, and copies of the original whose luma is changed, all as UYVY."""
    paths = {name: corpus / f"vqm/{name}.avi" for name in ("original", "processed")}
    with av.open(paths["original"]) as container:
        stored = [bytes(frame.planes[0]) for frame in container.decode(video=0)]
    packed = np.frombuffer(b"".join(stored), np.uint8).reshape(80, 144, 352)
    luma = packed[..., 1::2].astype(int)
    means = luma.reshape(80, 36, 4, 44, 4).sum(axis=(2, 4)) // 16
    changed = {
        "blocks": means.repeat(4, axis=1).repeat(4, axis=2),
        "freeze": luma[[29 if 30 <= index < 50 else index for index in range(80)]],
        "contrast": ((luma - 128) * 5 // 4 + 128).clip(0, 255),
    }
    for name, lumas in changed.items():
        copy = packed.copy()
        copy[..., 1::2] = lumas
        paths[name] = write_uyvy(tmp_path_factory.mktemp(name) / "clip.avi", copy)
    return paths


def write_uyvy(path, pictures):
    with av.open(path, "w") as container:
        stream = container.add_stream("rawvideo", 10)
        stream.width, stream.height, stream.pix_fmt = 176, 144, "uyvy422"
        stream.codec_context.codec_tag = "UYVY"
        for picture in pictures:
            frame = av.VideoFrame(176, 144, "uyvy422")
            np.frombuffer(frame.planes[0], np.uint8).reshape(144, -1)[:, :352] = picture
            container.mux(stream.encode(frame))
    return path


@pytest.mark.parametrize("name", VQM)
def test_vqm_and_its_terms_are_those_of_ntia(clips, name, capsys):
    main(["compare", str(clips["original"]), str(clips[name]), "--metric", "vqm", "--json"])
    found = json.loads(capsys.readouterr().out)
    terms = found["details"]["vqm"]["terms"]
    assert tuple(terms) == TERMS
    assert [found["metrics"]["vqm"], *terms.values()] == pytest.approx(VQM[name], abs=1e-5)


def test_movie_is_that_of_its_equations(clips):
    names = ["movie-s", "movie-t", "movie"]
    reference = Reference(clips["original"], Options())
    results = compare_each(reference, [clips[name] for name in MOVIE], names)
    for result, expected in zip(results, MOVIE.values(), strict=True):
        first = [result.readings[name].by_frame[16] for name in names[:2]]
        assert [*result.metrics.values(), *first] == pytest.approx(expected, rel=1e-4)
