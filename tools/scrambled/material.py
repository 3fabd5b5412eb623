"""Clear streams with damage, and their measured MOS. One set is for fitting and one for judging.

The two sets share no clip, no encoder setting and no seed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from random import Random
from typing import NamedTuple

from probe.lab.streams.impair import DATAGRAM_PACKETS, Impairer, Impairment
from tools import streams
from tools.corpus import corpus_path, work_directory
from tools.single_bursts import CAPTURES, mos, twins_scores
from tools.streams import Encoding, mpeg2, x264, x265

_FRAMES = 200
_CAPTURE_BYTES = {"hevc_540p50_dvbt2_cz.ts": 8000 * streams.PACKET}
_ENCODED_PID = 0x100
_SMALL, _SD, _HD = (640, 360), (720, 576), (1280, 720)


class _Encode(NamedTuple):
    clip: str
    size: tuple[int, int]
    encoding: Encoding
    rate: int = 25
    multiplex_kbps: int | None = None
    """For a multiplex of constant rate."""


def _capped(kbps: int) -> str:
    return f"bitrate={kbps}:vbv-maxrate={kbps}:vbv-bufsize={kbps}"


_TO_FIT = (
    _Encode("BQMall", _SD, x264("keyint=25:bframes=3:b-adapt=0:crf=22")),
    _Encode("BlowingBubbles", _SMALL, x264("keyint=50:bframes=0:crf=22")),
    _Encode("Kimono", _SD, x264(f"keyint=24:tff=1:open-gop=1:{_capped(2500)}"), 25, 3200),
    _Encode("Vidyo1", _HD, x264("keyint=100:bframes=2:b-pyramid=none:crf=20"), 50),
    _Encode("RaceHorsesC", _SMALL, x264("keyint=12:bframes=2:crf=22")),
    _Encode("BQMall", _SD, mpeg2()),
    _Encode("RaceHorsesC", _SD, mpeg2(g="25", bf="0", qmin="7", qmax="7")),
    _Encode("Vidyo1", _SD, mpeg2(g="18", qmin="3", qmax="3"), 25, 4000),
    _Encode("BQMall", _SD, x265("keyint=25:crf=22")),
    _Encode("RaceHorsesC", _SMALL, x265(f"keyint=50:bframes=7:{_capped(1500)}"), 50, 2000),
    _Encode("BlowingBubbles", _SMALL, x265("keyint=30:bframes=0:crf=23"), 30),
)
_TO_JUDGE = (
    _Encode("BasketballDrive", _SD, x264("keyint=32:bframes=7:b-adapt=0:crf=22")),
    _Encode("FourPeople", _HD, x264("keyint=50:crf=21")),
    _Encode("BasketballPass", _SMALL, x264(f"keyint=30:bframes=0:{_capped(1500)}"), 30, 2000),
    _Encode("ParkScene", _SD, x264("keyint=15:tff=1:open-gop=1:bframes=2:crf=23")),
    _Encode("Yan", _SMALL, x264("keyint=125:bframes=1:crf=18")),
    _Encode("Traffic", _SD, x264("keyint=40:slices=4:crf=22")),
    _Encode("ParkScene", _SD, mpeg2(g="15", flags="+ildct+ilme")),
    _Encode("BasketballPass", _SD, mpeg2(g="36", bf="1", qmin="6", qmax="6"), 25, 6000),
    _Encode("FourPeople", _SD, mpeg2(g="10", bf="0", qmin="4", qmax="4"), 30),
    _Encode("BasketballDrive", _SMALL, x265("keyint=48:open-gop=0:crf=21"), 50),
    _Encode("FourPeople", _SD, x265(f"keyint=20:bframes=2:{_capped(1500)}"), 25, 2000),
    _Encode("ParkScene", _SMALL, x265("keyint=75:bframes=4:crf=20")),
)
_CODECS = {"libx264": "H.264", "libx265": "HEVC", "mpeg2video": "MPEG-2"}
_UNSEEN_CAPTURE = "CNews 1080i H.264"
_DAMAGED_ON_AIR = {
    "h264_1080i_arte_loss_15s.ts": 320,
    "h264_576i_franceinfo_loss.ts": 620,
    "h264_1080i_france4_loss_nopsi.ts": 320,
    "h264_1080i_france5_loss.ts": 420,
}
_IMPAIRMENTS = {
    "None": Impairment(),
    "0.02 % of packets": Impairment(loss_rate=0.0002),
    "0.1 % of packets": Impairment(loss_rate=0.001),
    "1 % of packets": Impairment(loss_rate=0.01),
    "0.1 % of datagrams": Impairment(loss_rate=0.001, group=DATAGRAM_PACKETS),
    "0.5 % of datagrams": Impairment(loss_rate=0.005, group=DATAGRAM_PACKETS),
    "3 % of datagrams": Impairment(loss_rate=0.03, group=DATAGRAM_PACKETS),
    "1 % in bursts of 40": Impairment(loss_rate=0.01, burst=40),
    "0.05 % flagged": Impairment(corrupt_rate=0.0005),
    "2 % of pictures": Impairment(picture_rate=0.02),
}
_OUTAGE = "An outage"


class _Source(NamedTuple):
    name: str
    group: str
    pid: int
    stream: bytes


@dataclass(frozen=True, slots=True)
class Case:
    name: str
    group: str
    damage: str
    pid: int
    stream: bytes
    """Clear and damaged."""
    measured_mos: float


def cases(seeds: Sequence[int], *, to_fit: bool) -> Iterator[Case]:
    """The twins' scores are kept, as in `tools.single_bursts`."""
    for source, seed in product(_sources(to_fit=to_fit), seeds):
        random = Random(f"{seed} {source.name}")
        for damage, impairment in _IMPAIRMENTS.items():
            impairer = Impairer(impairment, random.randrange(1 << 32))
            yield _case(source, damage, b"".join(impairer.apply([source.stream])))
        yield _case(source, _OUTAGE, _with_outage(source.stream, random))
    for file, pid in () if to_fit else _DAMAGED_ON_AIR.items():
        stream = (corpus_path() / "captures" / file).read_bytes()
        yield _case(_Source(file, "Captures damaged on air", pid, stream), "On air", stream)


def _case(source: _Source, damage: str, stream: bytes) -> Case:
    measured = mos(twins_scores(stream, source.pid))
    return Case(source.name, source.group, damage, source.pid, stream, measured)


def _with_outage(stream: bytes, random: Random) -> bytes:
    """Without 3 to 20 % of the multiplex, in one piece."""
    count = len(stream) // streams.PACKET
    start = round(count * random.uniform(0.3, 0.65))
    stop = start + round(count * random.uniform(0.03, 0.2))
    return stream[: start * streams.PACKET] + stream[stop * streams.PACKET :]


def _sources(*, to_fit: bool) -> Iterator[_Source]:
    for place, encode in enumerate(_TO_FIT if to_fit else _TO_JUDGE):
        codec = _CODECS[encode.encoding.encoder]
        name = f"{'fit' if to_fit else 'judge'}-{place}-{codec}-{encode.clip}"
        yield _Source(name, f"{codec} encodes", _ENCODED_PID, _encoded(name, encode))
    for name, (file, pid) in CAPTURES.items():
        is_unseen = name == _UNSEEN_CAPTURE
        if not (to_fit and is_unseen):
            stream = (corpus_path() / "captures" / file).read_bytes()[: _CAPTURE_BYTES.get(file)]
            group = "A capture left out of the fit" if is_unseen else "Captures of the fit"
            yield _Source(name, group, pid, stream)


def _encoded(name: str, encode: _Encode) -> bytes:
    path = work_directory("scrambled") / f"{name}.ts"
    if not path.exists():
        clip = corpus_path() / "gaze" / "videos" / f"{encode.clip}.avi"
        frames = streams.clip_frames(clip, _FRAMES, encode.size)
        muxer = {"muxrate": f"{encode.multiplex_kbps}000"} if encode.multiplex_kbps else {}
        stream = streams.encode(frames, encode.encoding, rate=Fraction(encode.rate), muxer=muxer)
        path.write_bytes(stream)
    return path.read_bytes()
