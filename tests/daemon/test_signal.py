"""What counts as a signal, with the real loop and pipeline on simulated time."""

import random

import pytest

from probe.sources.records import Cause
from tests.support.rig import NULL_PACKET, Rig, cut

FLAGGED_PACKETS = b"".join(b"\x47\x81\x00" + bytes([0x10 + n]) * 185 for n in range(16))


@pytest.mark.parametrize(
    ("instead", "cause"),
    [
        (b"", "no_data"),
        (NULL_PACKET * 5, "empty_packets"),
        (FLAGGED_PACKETS, "empty_packets"),
        (random.Random(1).randbytes(20_000), "not_a_transport_stream"),
        ("#EXTINF:-1,Télé G\n".encode() * 200, "not_a_transport_stream"),
    ],
    ids=["nothing", "null", "flagged", "noise", "playlist"],
)
@pytest.mark.parametrize("start_s", [0, 4])
def test_input_that_is_of_no_use_raises_the_alarm_and_is_named(instead, cause, start_s, caplog):
    rig = Rig(lambda rig, data: instead if rig.during(start_s, 12) else data).run(20)
    during = rig.sent["report"][5]
    assert (during["state"], during["mos"], during["no_signal_s"]) == ("no_signal", None, 2)
    assert (during["alarm_no_signal"], during["no_signal_cause"]) == (True, cause)
    assert Cause(cause).explanation in caplog.text
    after = rig.sent["report"][-1]
    assert (after["state"], after["alarm_no_signal"]) == ("ok", False)
    assert "no_signal_cause" not in after


def test_the_cause_follows_what_the_input_does():
    def script(rig, _data):
        if rig.during(12, 16):
            rig.daemon.inbox.cause = Cause.LOGIN_NEEDED
        return bytes(2000) if rig.during(0, 4) else b""

    causes = Rig(script, interval=4).run(16).column("no_signal_cause")
    assert causes == ["not_a_transport_stream", "no_data", "no_data", "login_needed"]


def in_bursts(burst_s, harm=lambda _index, data: data, **options):
    """Each burst holds the stream of the `burst_s` that follow it."""
    sent = []

    def script(rig, _data):
        if rig.daemon.now_s < len(sent) * burst_s:
            return b""
        sent.append(ahead.frames(round(25 * burst_s)))
        return harm(len(sent), sent[-1])

    rig = Rig(script, **options)
    ahead = type(rig.channel)()
    return rig


@pytest.mark.parametrize(("burst_s", "interval"), [(6, 10), (6, 2), (10, 4), (3, 1), (2, 1)])
def test_a_complete_stream_in_bursts_is_no_fault(burst_s, interval):
    rig = in_bursts(burst_s, interval=interval).run(30)
    assert (set(rig.column("state")), set(rig.column("wmber"))) == ({"ok"}, {1})
    assert (sum(rig.column("no_signal_s")), sum(rig.column("lost_frames"))) == (0, 0)
    assert sum(rig.column("frames")) == pytest.approx(25 * 30, abs=25 * burst_s)
    assert rig.sent["event"] == []


def test_bursts_that_stop_raise_the_alarm():
    rig = in_bursts(6, lambda index, data: data if index <= 2 else b"").run(22)
    assert rig.column("state")[:6] == ["ok"] * 6
    assert rig.column("state")[-3:] == ["no_signal"] * 3
    assert rig.column("alarm", "event") == ["no_signal"]


@pytest.mark.parametrize(("damaged", "alarms"), [({2}, []), ({2, 3}, ["low_mos"])])
def test_a_burst_counts_once_toward_an_alarm_however_many_intervals_it_covers(damaged, alarms):
    def harm(index, data):
        if index not in damaged:
            return data
        # The last GOP is spared, as its last frames are scored with the next burst.
        step = len(data) // 188 // 12 * 188
        parts = [data[at : at + step] for at in range(0, len(data), step)]
        return b"".join([*map(cut, parts[:9]), *parts[9:]])

    rig = in_bursts(6, harm).run(18)
    assert max(rig.column("mos")[2:5]) < 3
    assert rig.column("alarm", "event") == alarms
