"""What each twin's decoder gives out beside its pictures."""

import pytest

from probe.video.damage.decoder import Decoder
from probe.video.damage.jobs import Detail
from probe.video.syntax.registry import CODECS
from tests.support.video import intact, video_packets


@pytest.mark.parametrize(
    ("conceal", "vectors", "expected"),
    [(True, True, True), (True, False, False), (False, True, True)],
)
def test_a_decoder_exports_vectors_only_if_asked(conceal, vectors, expected):
    codec, packets = video_packets(intact())
    decoder = Decoder(CODECS[codec], Detail(vectors=vectors), conceal=conceal)
    outputs = [
        out for n, data in enumerate(packets[:12]) for out in decoder.decode([data], n, None)
    ]
    assert len(outputs) > 4
    assert any(out.picture.side_data.get("MOTION_VECTORS") for out in outputs) is expected
