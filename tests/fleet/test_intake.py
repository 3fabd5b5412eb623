"""The packets are written from MQTT 5, section 3.3. The other tests give it Mosquitto's."""

import socket
from contextlib import suppress

import pytest

from probe.fleet.intake import Intake

PINGREQ, PINGRESP = b"\xc0\0", b"\xd0\0"
STREAM = (
    b"\x30\x06\0\1a\0hi"  # QoS 0
    + PINGRESP
    + b"\x3b\xd0\x01\0\1b\x12\x34\2\1\1"  # QoS 1, a duplicate, retained, with a property
    + b"x" * 200
    + b"\x32\x06\0\1c\0\7\0"  # no payload
)


@pytest.fixture
def link():
    own, broker = socket.socketpair()
    with own, broker:
        own.setblocking(False)
        yield Intake(None, has_properties=True).wrap_socket(own), broker


def feed(link, chunk):
    intake, broker = link
    broker.sendall(chunk)
    with suppress(BlockingIOError):
        return intake.recv(1)
    return b""


@pytest.mark.parametrize("size", [1, 7, len(STREAM)])
def test_messages_are_taken_and_other_packets_passed_on_however_they_are_cut(link, size):
    others = [feed(link, STREAM[at : at + size]) for at in range(0, len(STREAM), size)]
    assert b"".join(others) == PINGRESP
    assert [each[:2] for each in link[0].take()] == [(b"a", b"hi"), (b"b", b"x" * 200), (b"c", b"")]


def test_only_what_is_acknowledged_is_answered_and_never_inside_another_packet(link):
    intake, broker = link
    feed(link, STREAM)
    *settled, (_, _, acknowledge_last) = intake.take()
    larger_than_the_socket = bytes(1_000_000)
    assert intake.send(larger_than_the_socket) == len(larger_than_the_socket)
    for _, _, acknowledge in settled:
        acknowledge()
    intake.send(PINGREQ)
    expected, answers = larger_than_the_socket + b"\x40\2\x12\x34" + PINGREQ, b""
    while len(answers) < len(expected):
        intake.flush()
        answers += broker.recv(len(expected))
    assert (answers == expected, intake.owes_answers) == (True, True)
    acknowledge_last()
    intake.flush()
    assert (broker.recv(9), intake.owes_answers) == (b"\x40\2\0\7", False)


def test_a_length_without_an_end_is_not_mqtt(link):
    with pytest.raises(ConnectionError, match="not MQTT"):
        feed(link, b"\x30\xff\xff\xff\xff")


def test_a_backlog_of_messages_answers_a_ping_once(link):
    message = STREAM[:8]
    assert feed(link, message) == b""
    link[0].send(PINGREQ)
    assert [feed(link, message), feed(link, message)] == [PINGRESP, b""]
