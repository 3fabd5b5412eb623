from contextlib import suppress
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.properties import VariableByteIntegers

from probe.telemetry.wire import MendingSocket


def with_length(data):
    return VariableByteIntegers.encode(len(data)) + data


def publish(qos, properties, payload):
    body = b"\0\3a/b" + b"\1\2" * bool(qos) + with_length(properties) + payload
    return bytes([0x30 | qos << 1]) + with_length(body)


def mended(data, chunk_bytes):
    """As paho would read it from a socket that has nothing between the chunks."""
    chunks = [data[at : at + chunk_bytes] for at in range(0, len(data), chunk_bytes)]
    reads = [each for chunk in chunks for each in (chunk, BlockingIOError)]
    stream, result = MendingSocket(Mock(recv=Mock(side_effect=[*reads, b""]))), b""
    while True:
        with suppress(BlockingIOError):
            pending = stream.pending()
            if not (part := stream.recv(100)):
                return result
            assert not pending or len(part) == min(pending, 100)
            result += part


BLOBS = st.sampled_from([0, 1, 127, 128, 300]).map(lambda size: b"\xff" * size)


@given(st.lists(st.tuples(st.integers(0, 1), BLOBS, BLOBS), max_size=3), st.integers(1, 400))
def test_only_the_properties_go_however_the_bytes_are_chunked(messages, chunk_bytes):
    ping = b"\xd0\0"
    sent = ping.join(publish(*message) for message in messages)
    assert mended(sent, chunk_bytes) == ping.join(publish(q, b"", body) for q, _, body in messages)


def test_a_length_without_an_end_closes_the_connection():
    with pytest.raises(ConnectionError, match="not MQTT"):
        mended(b"\xff" * 10, 1)
