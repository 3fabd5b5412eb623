"""What happens to a multiplex on its way: first to its packets, then to its datagrams."""

from dataclasses import dataclass
from random import Random

from tools.oddities.packets import SOUND_PID, Packet, null_packet
from tools.oddities.recipe import Harm, Recipe

_PACKETS_IN_DATAGRAM = 7
_JITTER_S = 0.02
_GONE = (Harm.VIDEO_GONE, Harm.VIDEO_GONE_RENUMBERED)


@dataclass(frozen=True, slots=True)
class Datagram:
    arrival_s: float
    data: bytes


def deliver(recipe: Recipe, sent: list[Packet]) -> tuple[list[Datagram], set[int]]:
    """What arrives, and the numbers of the pictures that a decoder can begin from it."""
    random = Random(recipe.seed)
    packets = _spoil(recipe, sent, random)
    datagrams, usable = [], set[int]()
    arrival_s = 0.0
    for start in range(0, len(packets), _PACKETS_IN_DATAGRAM):
        group = packets[start : start + _PACKETS_IN_DATAGRAM]
        arrival_s = max(arrival_s, group[-1].time_s + random.uniform(0, _JITTER_S))
        if _harm_at(recipe, group[-1].time_s) is not Harm.OUTAGE:
            datagrams.append(Datagram(arrival_s, b"".join(each.as_bytes() for each in group)))
            usable.update(n for each in group if not each.scrambled for n in each.pictures)
    return datagrams, usable


def _spoil(recipe: Recipe, sent: list[Packet], random: Random) -> list[Packet]:
    packets = []
    uncounted = 0
    for packet in sent:
        harm, is_video = _harm_at(recipe, packet.time_s), packet.pid == recipe.video_pid
        if is_video and harm in _GONE:
            uncounted += harm is Harm.VIDEO_GONE_RENUMBERED and bool(packet.payload)
            packets += [null_packet(packet.time_s)] if recipe.constant_rate else []
            continue
        if is_video:
            packet.counter -= uncounted
        if packet.payload and packet.pid in _scrambled_pids(recipe, harm):
            packet.payload, packet.scrambled = random.randbytes(len(packet.payload)), True
        packets.append(packet)
    return packets


def _harm_at(recipe: Recipe, time_s: float) -> Harm | None:
    return next((each.harm for each in recipe.faults if each.start_s <= time_s < each.end_s), None)


def _scrambled_pids(recipe: Recipe, harm: Harm | None) -> tuple[int, ...]:
    if harm is Harm.ALL_SCRAMBLED:
        return recipe.video_pid, SOUND_PID
    return (recipe.video_pid,) if harm is Harm.VIDEO_SCRAMBLED else ()
