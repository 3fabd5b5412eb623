"""The coding model against viewers and VMAF, and the tool that fits it."""

import itertools
from contextlib import closing
from dataclasses import replace
from statistics import correlation, fmean

import av
import pytest

import probe
from probe.lab.compare.vmaf import VmafFilter, vmaf_available
from probe.quality.coding import CODECS, Video, shipped_model
from tools import streams
from tools.coding_model.evaluation import bit_rate_pearson, pearson
from tools.coding_model.fit import fit
from tools.coding_model.samples import SHEETS, Sample, rated_samples

LADDERS = (
    (streams.x264(), (200, 600, 1800)),
    (streams.x265(), (150, 450, 1350)),
    (streams.Encoding("mpeg2video", {"bf": "2"}), (700, 1800, 5000)),
)


@pytest.mark.usefixtures("corpus")
@pytest.mark.parametrize("sheet", SHEETS)
def test_the_shipped_model_and_one_that_never_saw_a_laboratory_beat_bit_rate_on_it(sheet):
    rated = rated_samples()
    unseen = [each for each in rated if each.source == sheet]
    others = fit([each for each in rated if each.source != sheet]).model
    assert pearson(shipped_model(), unseen) > bit_rate_pearson(unseen)
    assert pearson(others, unseen) > bit_rate_pearson(unseen)


def test_the_fit_finds_a_constant_that_is_far_from_its_prior_and_each_panels_offset():
    shipped = shipped_model()
    codecs = {
        name: replace(each, half_kbps=2 * each.half_kbps) for name, each in shipped.codecs.items()
    }
    truth = replace(shipped, codecs=codecs)
    videos = [
        Video(codec, 1920, 1080, 25, kbps, None)
        for codec, kbps in itertools.product(CODECS, (100, 400, 1600, 6400, 25600))
    ]
    fitted = fit(
        [
            Sample(sheet, sheet, (video,), truth.mos(video) + offset)
            for sheet, offset in zip(SHEETS, (-0.4, 0, 0.4), strict=True)
            for video in videos
        ]
    )
    assert [fitted.offsets[sheet] for sheet in SHEETS] == pytest.approx([-0.4, 0, 0.4], abs=0.1)
    assert fitted.model.codecs["h264"].half_kbps == pytest.approx(codecs["h264"].half_kbps, rel=0.2)


def vmaf_of(path, reference):
    with av.open(str(path)) as container, closing(VmafFilter(step=5)) as meter:
        for pair in zip(reference, container.decode(video=0), strict=True):
            meter.add(*pair)
        return fmean(meter.finish())


@pytest.mark.skipif(not vmaf_available(), reason="this PyAV has no libvmaf")
def test_bitstreams_of_a_content_outside_the_fit_score_as_vmaf_does(corpus, tmp_path):
    frames = list(streams.clip_frames(corpus / "epfl/sources/soccer.mp4", 30, (704, 576)))
    path, scores, vmafs = tmp_path / "encode.ts", [], []
    for encoding, rates in LADDERS:
        for kbps in rates:
            at_rate = replace(encoding, options={**encoding.options, "b": f"{kbps}k"})
            path.write_bytes(streams.encode(frames, at_rate))
            scores.append(probe.analyze(path).services[0].mos_coding)
            vmafs.append(vmaf_of(path, frames))
        assert scores[-3] < scores[-2] < scores[-1]
    assert correlation(scores, vmafs) >= 0.85
