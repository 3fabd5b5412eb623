"""What RTP senders and HTTP servers do in the field, followed through to the report."""

import itertools
import subprocess

import pytest

from probe.runtime.wakeup import Wakeup
from probe.sources.http import HttpSource
from probe.sources.intake import Intake
from probe.sources.unpacker import Unpacker
from tests.support.datagrams import pieces, rtp
from tests.support.http_server import OK, serving
from tests.support.mosquitto import wait_for
from tests.support.rig import Rig


def over_rtp(send):
    """`send(rig, number, payload)` gives the datagram that arrives, or None."""
    unpacker, numbers = Unpacker(bytes.decode), itertools.count()

    def receive(rig, data):
        now_s = rig.daemon.now_s
        datagrams = [send(rig, next(numbers), payload) for payload in pieces(data, 1316)]
        unpacker.offer(b"sender", list(filter(None, datagrams)), now_s)
        stream = unpacker.take(now_s)
        rig.daemon.inbox.cause = unpacker.cause
        return stream

    return Rig(receive).run(12), unpacker.tally


def alarm_and_cause(report):
    return report["state"], report["alarm_no_signal"], report["no_signal_cause"]


def test_empty_rtp_packets_raise_the_alarm_and_are_named():
    rig, _ = over_rtp(lambda rig, n, payload: rtp(n, b"" if rig.during(4, 99) else payload))
    assert rig.sent["report"][1]["state"] == "ok"
    assert alarm_and_cause(rig.sent["report"][-1]) == ("no_signal", True, "empty_packets")


def test_a_second_lost_from_a_slow_rtp_stream_is_damage_and_no_silence():
    rig, tally = over_rtp(lambda rig, n, payload: None if rig.during(4, 5) else rtp(n, payload))
    assert 0 < tally["rtp_lost"] < 64, "a second is less than the window for reordering"
    assert (sum(rig.column("lost_frames")), sum(rig.column("no_signal_s"))) == (25, 0)
    assert min(rig.column("mos")) < 3


def test_a_constant_sequence_number_gives_the_reports_of_a_counting_one():
    constant, _ = over_rtp(lambda _, __, payload: rtp(0, payload))
    counting, _ = over_rtp(lambda _, n, payload: rtp(n, payload))
    assert set(constant.column("state")) == {"ok"}
    for name in ("frames", "mos", "continuity_errors"):
        assert constant.column(name) == counting.column(name)


def matroska():
    command = "ffmpeg -v error -f lavfi -i testsrc2=s=160x90 -t 1 -f matroska -"
    return OK + subprocess.check_output(command.split())


DIGEST = b'HTTP/1.0 401 No\r\nWWW-Authenticate: Digest realm="tv", nonce="1"\r\n\r\n'


@pytest.mark.parametrize(
    ("make_answer", "cause", "logged"),
    [
        (matroska, "not_a_transport_stream", "Matroska"),
        (lambda: OK + "#EXTM3U\n#EXTINF:-1,Télé\n".encode(), "not_a_transport_stream", "playlist"),
        (lambda: DIGEST, "login_needed", "needs a login"),
    ],
)
def test_a_server_that_gives_no_stream_raises_the_alarm_and_is_named(
    make_answer, cause, logged, caplog
):
    rig, answer = Rig(lambda *_: None), make_answer()
    with serving(lambda _: answer) as address:
        intake = Intake(HttpSource(address), rig.daemon.inbox, Wakeup())
        intake.start()
        try:
            wait_for(lambda: rig.daemon.inbox.cause)
            rig.run(8)
        finally:
            intake.stop()
    assert alarm_and_cause(rig.sent["report"][-1]) == ("no_signal", True, cause)
    assert logged in caplog.text


def test_the_cause_stands_in_the_report_in_which_the_stream_returns(caplog):
    rig, _ = over_rtp(lambda rig, n, payload: rtp(n, b"" if rig.during(2, 7) else payload))
    causes = {report.get("no_signal_cause") for report in rig.sent["report"]}
    assert (causes, caplog.text.count("has no signal")) == ({None, "empty_packets"}, 1)
