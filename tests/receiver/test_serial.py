import os
import re
import select
import threading
import tty

import pytest

from probe.errors import ProbeError
from probe.receiver.console import Console, status_page
from probe.receiver.records import TunerReading
from probe.receiver.serial_tuner import Dialect, SerialTuner, parse_answer
from probe.receiver.tuner import TunerWatch
from tests.support.mosquitto import wait_for

EXPRESSIONS = {"lock": r"LOCK=(\w+)", "post_ber": r"BER=(\S+)", "uncorrected_blocks": r"UCB=(\d+)"}
PATTERNS = {name: re.compile(expression) for name, expression in EXPRESSIONS.items()}
REPORT = {"device": "box", "seq": 3, "name": "A\x1b[2J\nB", "mos": 1.23456, "alarm_low_mos": True}


class Cable:
    """A pseudo-terminal under a fixed name, as udev gives one to an adapter."""

    def __init__(self, path):
        self.path = path
        self.heard = b""
        self.plug()

    def plug(self):
        self.far, self._near = os.openpty()
        tty.setraw(self._near)
        self.path.symlink_to(os.ttyname(self._near))

    def unplug(self):
        self.path.unlink()
        os.close(self.far)
        os.close(self._near)

    def listen(self):
        if select.select([self.far], [], [], 0.05)[0]:
            self.heard += os.read(self.far, 4096)
        return self.heard

    def answer_once(self, answer):
        def respond():
            wait_for(lambda: self.listen() == b"STATUS?\r")
            self.heard = b""
            for byte in answer:
                os.write(self.far, bytes([byte]))

        threading.Thread(target=respond, daemon=True).start()


@pytest.fixture
def cable(tmp_path):
    cable = Cable(tmp_path / "port")
    yield cable
    cable.unplug()


def test_a_serial_tuner_is_read_and_survives_unplugging(cable):
    tuner = SerialTuner(cable.path, 9600, Dialect("STATUS?\r", PATTERNS, 30))
    cable.answer_once(b"LOCK=YES BER=1.5e-4\r\nUCB=100\r")
    assert tuner.read() == TunerReading(lock=True, post_ber=1.5e-4)
    cable.answer_once(b"\xff\xfeLOCK=0 BER=0 UCB=125\n")
    assert tuner.read() == TunerReading(lock=False, post_ber=0, uncorrected_blocks=25)
    cable.unplug()
    for _ in range(2):
        with pytest.raises(ProbeError, match=f"cannot (use|set up) {re.escape(str(cable.path))}"):
            tuner.read()
    cable.plug()
    cable.answer_once(b"LOCK=1 BER=0 UCB=900\n")
    assert tuner.read() == TunerReading(lock=True, post_ber=0)


def test_a_silent_tuner_is_a_fault_and_no_reading(cable):
    with pytest.raises(ProbeError, match="no answer"):
        SerialTuner(cable.path, 9600, Dialect("STATUS?\r", PATTERNS, 0.1)).read()


@pytest.mark.parametrize("answer", ["BER=n/a", "BER=nan", "BER=1e999", "noise"])
def test_what_is_no_number_is_left_out(answer):
    assert parse_answer(answer, PATTERNS) == {}


def test_the_watch_outlasts_a_fault_and_gives_each_reading_once():
    outcomes = [TunerReading(lock=True), None]

    class Flaky:
        def read(self):
            if outcomes and (reading := outcomes.pop()):
                return reading
            raise ProbeError("away")

    watch = TunerWatch(Flaky(), 0.01)
    watch.start()
    assert wait_for(watch.take) == TunerReading(lock=True)
    assert watch.take() is None
    watch.close()


def test_the_console_answers_enter_and_survives_unplugging(cable):
    def press_enter():
        os.write(cable.far, b"reboot\r")
        return b"alarm_low_mos\r\n" in cable.listen()

    console = Console(cable.path, 115200)
    console.show([REPORT], True)
    console.start()
    wait_for(press_enter)
    cable.unplug()
    cable.heard = b""
    cable.plug()
    wait_for(press_enter)
    console.close()
    assert b"wmber-probe box, broker: connected\r\n" in cable.heard


def test_the_page_shows_lost_video_and_a_count_of_no_frames():
    lost = {"device": "box", "state": "no_video", "mos": None, "alarm_video_lost": True}
    still = {"state": "ok", "mos": 5.0, "frames": 0, "alarm_video_lost": False}
    lines = status_page([lost, still], None).splitlines()
    assert lines[-2:] == ["state=no_video alarm_video_lost", "state=ok mos=5 frames=0"]


def test_a_service_name_cannot_steer_the_terminal():
    assert r"name=A\x1b[2J\nB mos=1.235 alarm_low_mos" in status_page([REPORT], None).split("\r\n")
