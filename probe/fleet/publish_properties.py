"""Keeps paho from parsing the MQTT 5 properties of incoming messages, which nothing here reads.

paho drops the connection on properties that brokers pass on, such as text that holds U+FEFF. A
lasting session gets that message again at each reconnection, so one receiver could stop the
collector for good. paho has no public hook before its parser, hence the two private names.
"""

from paho.mqtt.client import Client
from paho.mqtt.enums import MQTTErrorCode, MQTTProtocolVersion

_QOS_BITS = 0x06
_MORE_DIGITS = 0x80


def ignore_publish_properties(client: Client) -> None:
    if client.protocol != MQTTProtocolVersion.MQTTv5:
        return
    handle_publish = client._handle_publish

    def handle_without_properties() -> MQTTErrorCode:
        incoming = client._in_packet
        _erase_properties(incoming["packet"], has_packet_id=bool(incoming["command"] & _QOS_BITS))
        return handle_publish()

    client._handle_publish = handle_without_properties  # type: ignore[method-assign]


def _erase_properties(packet: bytearray, *, has_packet_id: bool) -> None:
    """MQTT 5 section 3.3.2: the topic, the packet id, then the properties after their length."""
    start = 2 + int.from_bytes(packet[:2]) + 2 * has_packet_id
    length = 0
    for place, digit in enumerate(packet[start : start + 4]):
        length |= (digit & ~_MORE_DIGITS) << 7 * place
        if not digit & _MORE_DIGITS:
            packet[start : start + place + 1 + length] = b"\0"
            return
