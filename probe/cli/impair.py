"""`wmber-probe impair IN OUT`"""

import argparse
import dataclasses
import json
import sys
from contextlib import nullcontext
from itertools import chain
from pathlib import Path

from probe.errors import ProbeError, UsageError
from probe.lab.streams.impair import DATAGRAM_PACKETS, PROFILES, Damage, Impairer, Impairment
from probe.sources.recording import open_recording
from probe.transport.packets import NULL_PID


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="IN", help="a transport stream or packet capture; - for standard input")
    add("output", metavar="OUT", help="the damaged stream; - for standard output")
    add(
        "--profile",
        type=int,
        choices=range(len(PROFILES)),
        help="a profile of Boujut 2012, table 1",
    )
    add(
        "--loss",
        dest="loss_rate",
        type=_rate,
        metavar="RATE",
        help="share of packets to drop, as 0.01 or 1%%",
    )
    add(
        "--burst", type=_count, metavar="N", help="packets, or datagrams, lost in a row (default 1)"
    )
    add(
        "--datagrams",
        dest="group",
        action="store_const",
        const=DATAGRAM_PACKETS,
        help="lose packets in sevens, as over UDP",
    )
    add(
        "--corrupt",
        dest="corrupt_rate",
        type=_rate,
        metavar="RATE",
        help="share of packets to give bit errors",
    )
    add("--bits", type=_count, metavar="N", help="bits to flip in each of those (default 8)")
    add(
        "--no-flag",
        dest="flag",
        action="store_const",
        const=False,
        help="leave their error flag clear",
    )
    add(
        "--pictures",
        dest="picture_rate",
        type=_rate,
        metavar="RATE",
        help="share of pictures to drop whole",
    )
    add(
        "--pid",
        dest="pids",
        type=_pid,
        action="append",
        metavar="PID",
        help="touch only this PID; may be repeated",
    )
    add(
        "--renumber",
        action="store_const",
        const=True,
        help="hide the loss from the continuity counters",
    )
    add(
        "--scramble",
        action="store_const",
        const=True,
        help="mark the video as scrambled, and make noise of it",
    )
    add("--seed", type=int, default=0, help="the same seed gives the same damage (default 0)")
    add("--json", action="store_true", help="print the counts as one JSON object")


def execute(arguments: argparse.Namespace) -> int:
    impairer = Impairer(_impairment(arguments), arguments.seed)
    piped = arguments.output == "-"
    target = Path(arguments.output)
    with open_recording(arguments.input) as recording:
        source = Path("/dev/stdin" if arguments.input == "-" else arguments.input)
        if not piped and target.is_file() and source.exists() and target.samefile(source):
            raise UsageError(f"{target} is the input too; write to another file")
        if not recording.is_transport:
            raise ProbeError(
                f"{recording.name} is no transport stream; "
                "make one with 'ffmpeg -i IN -c copy OUT.ts'"
            )
        chunks = impairer.apply(recording.chunks())
        first = next(chunks, b"")  # An unreadable capture fails here, before OUT is emptied.
        with nullcontext(sys.stdout.buffer) if piped else target.open("wb") as output:
            output.writelines(chain([first], chunks))
    damage = impairer.damage
    summary = json.dumps(dataclasses.asdict(damage)) if arguments.json else _describe(damage)
    print(summary, file=sys.stderr if piped else sys.stdout)
    return 0


def _impairment(arguments: argparse.Namespace) -> Impairment:
    names = (field.name for field in dataclasses.fields(Impairment))
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    has_effect = arguments.scramble or any(name.endswith("_rate") for name in given)
    if arguments.profile is None and not has_effect:
        raise UsageError(
            "no damage is chosen; give --loss, --corrupt, --pictures, --scramble or --profile"
        )
    if "pids" in given:
        given["pids"] = frozenset(given["pids"])
    base = Impairment() if arguments.profile is None else PROFILES[arguments.profile]
    return dataclasses.replace(base, **given)


def _describe(damage: Damage) -> str:
    share = damage.dropped_packets / max(damage.packets, 1)
    return (
        f"packets read       {damage.packets}\n"
        f"packets dropped    {damage.dropped_packets} ({share:.2%})\n"
        f"bursts             {damage.bursts}\n"
        f"pictures dropped   {damage.dropped_pictures}\n"
        f"packets corrupted  {damage.corrupted_packets}"
    )


def _rate(text: str) -> float:
    try:
        rate = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        rate = -1
    if not 0 <= rate <= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is no share from 0 to 1, or 0% to 100%")
    return rate


def _count(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) <= 10**9:
        raise argparse.ArgumentTypeError(f"{text!r} is no whole number from 1 to a billion")
    return int(text)


def _pid(text: str) -> int:
    try:
        pid = int(text, 16 if text.lower().startswith("0x") else 10)
    except ValueError:
        pid = -1
    if not 0 <= pid <= NULL_PID:
        raise argparse.ArgumentTypeError(f"{text!r} is no PID from 0 to {NULL_PID}, or to 0x1FFF")
    return pid
