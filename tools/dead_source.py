"""Judges `black_s` and `still_s` against FFmpeg's blackdetect and freezedetect.

    python -m tools.dead_source [--seed N] [--size WxH]

Each stream is a clip of the corpus, a fault of 10 to 60 s, and the clip again. The daemon's figures
are the sums of its reports, on simulated time; a still must alarm 5 s before its end.
Programmes that only look dead follow. The exit
status is 1 if a figure is off by over 5 s, or an alarm is missing or false.
"""

import argparse
import re
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from random import Random
from zlib import crc32

import probe
from probe.quality.alarms import AlarmRules
from tools import markdown
from tools.corpus import corpus_path, work_directory
from tools.daemon_on_file import reports_on

_LIMIT_S = 5.0
_CLIP_S, _FRAME_RATE = 5, 25
_CLIPS = ("FourPeople", "Kimono", "Yan", "Traffic", "RaceHorsesC", "BasketballPass")
_CODECS = ("libx264", "libx265", "mpeg2video")
_BITS_PER_PIXEL = {"libx264": 0.2, "libx265": 0.12, "mpeg2video": 0.4}
_HARMLESS = {
    "A fade through 3 s of black": "[0]fade=out:st=3:d=2,tpad=stop=75[a];[1]fade=in:d=2[b]",
    "A dark scene of 20 s": "[0]lutyuv=y=16+(val-16)/11,loop=3:125,setpts=N/25/TB[a];[1]null[b]",
    "A caption card of 6 s": "[0]tpad=stop_mode=clone:stop=150[a];[1]null[b]",
}


@dataclass(frozen=True, slots=True)
class Recipe:
    clip: str
    size: str
    graph: str
    """It makes `[a]` and `[b]`, which follow each other, from the clip as `[0]` and `[1]`."""
    encoder_options: tuple[str, ...]


def _ffmpeg(*options: str | Path) -> str:
    command = ["ffmpeg", "-nostdin", "-nostats", "-y", "-threads", "1", *map(str, options)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stderr


def _clip(name: str, size: str) -> Path:
    path = work_directory("dead-source") / f"{name}-{size}.y4m"
    if not path.exists():
        filters = f"setpts=N/FRAME_RATE/TB,fps={_FRAME_RATE},scale={size},setsar=1,format=yuv420p"
        source = corpus_path() / "gaze" / "videos" / f"{name}.avi"
        _ffmpeg("-i", source, "-vf", filters, "-t", str(_CLIP_S), path)
    return path


def _stream(recipe: Recipe) -> tuple[Path, str]:
    """With what FFmpeg's filters logged of the pictures that went into the encoder."""
    path = work_directory("dead-source") / f"{crc32(repr(recipe).encode()):08x}.ts"
    log = path.with_suffix(".log")
    if not log.exists():
        clip = _clip(recipe.clip, recipe.size)
        graph = f"{recipe.graph};[a][b]concat,blackdetect,freezedetect"
        inputs = "-i", clip, "-i", clip, "-filter_complex", graph
        log.write_text(_ffmpeg(*inputs, "-threads", "1", *recipe.encoder_options, path))
    return path, log.read_text()


def _encoder_options(codec: str, size: str, gop: int, *, is_constant: bool) -> tuple[str, ...]:
    width, height = map(int, size.split("x"))
    kbps = round(_BITS_PER_PIXEL[codec] * width * height * _FRAME_RATE / 1000)
    options = ["-c:v", codec, "-g", str(gop), "-b:v", f"{kbps}k"]
    if is_constant:
        options += [
            word for name in ("minrate", "maxrate", "bufsize") for word in (f"-{name}", f"{kbps}k")
        ]
        options += ["-muxrate", f"{2 * kbps}k"]
    if codec == "libx264":
        options += ["-preset", "veryfast", "-nal-hrd", "cbr" if is_constant else "none"]
    elif codec == "libx265":
        parameters = f"log-level=none:pools=none:frame-threads=1:strict-cbr={is_constant:d}"
        options += ["-preset", "superfast", "-x265-params", parameters]
    else:
        options += ["-bf", "2"]
    return tuple(options)


def _total(log: str, kind: str) -> float:
    return sum(map(float, re.findall(rf"{kind}_duration: ?([\d.]+)", log)))


def _faults(chance: Random, size: str) -> Iterator[tuple[list[str], bool]]:
    """Each row, and whether it is right."""
    for codec, is_constant, fault in product(_CODECS, (True, False), ("black", "still")):
        clip, seconds = chance.choice(_CLIPS), chance.randint(10, 60)
        gop = chance.choice((12, 15) if codec == "mpeg2video" else (25, 50, 250))
        mode = "add" if fault == "black" else "clone"
        graph = f"[0]tpad=stop_mode={mode}:stop={seconds * _FRAME_RATE}[a];[1]null[b]"
        options = _encoder_options(codec, size, gop, is_constant=is_constant)
        path, log = _stream(Recipe(clip, size, graph, options))
        truth = _total(log, "black"), _total(log, "freeze")
        decoded = _ffmpeg("-i", path, "-vf", "blackdetect,freezedetect", "-f", "null", "-")
        (result,) = probe.analyze(path, decode="on-loss", no_faces=True).services
        in_file = result.black_s or 0, result.still_s or 0
        live, alarms = _as_daemon(path, AlarmRules(still_after_s=seconds - _LIMIT_S))
        errors = [
            abs(a - b) for found in (in_file, live) for a, b in zip(found, truth, strict=True)
        ]
        pairs = truth, (_total(decoded, "black"), _total(decoded, "freeze")), in_file, live
        yield (
            [
                f"{fault}, {clip}, {codec}, {'CBR' if is_constant else 'VBR'}, GOP {gop}",
                *(f"{black:.1f} / {still:.1f}" for black, still in pairs),
                ", ".join(alarms) or "none",
            ],
            max(errors) <= _LIMIT_S and alarms == [fault],
        )


def _harmless(chance: Random, size: str) -> Iterator[tuple[list[str], bool]]:
    for (name, graph), codec in product(_HARMLESS.items(), _CODECS):
        clip, options = chance.choice(_CLIPS), _encoder_options(codec, size, 25, is_constant=False)
        (black_s, still_s), alarms = _as_daemon(
            _stream(Recipe(clip, size, graph, options))[0], AlarmRules()
        )
        row = [
            f"{name}, {clip}, {codec}",
            f"{black_s:.1f} / {still_s:.1f}",
            ", ".join(alarms) or "none",
        ]
        yield row, not alarms


def _as_daemon(path: Path, rules: AlarmRules) -> tuple[tuple[float, float], list[str]]:
    """The black and still seconds of its reports, and the alarms that it raised."""
    reports, events = reports_on(path.read_bytes(), alarms=rules)
    black_s, still_s = (sum(each[name] or 0 for each in reports) for name in ("black_s", "still_s"))
    return (black_s, still_s), [each["alarm"] for each in events if each["state"] == "raised"]


def _show(header: Sequence[str], rows: Iterator[tuple[list[str], bool]]) -> bool:
    judged = list(rows)
    cells = ([*row, "yes" if is_right else "NO"] for row, is_right in judged)
    print(*markdown.table((*header, "Right"), cells), "", sep="\n", flush=True)
    return all(is_right for _, is_right in judged)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--size", default="640x360")
    arguments = parser.parse_args()
    chance = Random(arguments.seed)
    header = "Black / still, in s", "FFmpeg, source", "FFmpeg, decoded", "analyze", "run", "Alarms"
    faults_are_right = _show(header, _faults(chance, arguments.size))
    others_are_right = _show(("No fault", "run", "Alarms"), _harmless(chance, arguments.size))
    return 0 if faults_are_right and others_are_right else 1


if __name__ == "__main__":
    raise SystemExit(main())
