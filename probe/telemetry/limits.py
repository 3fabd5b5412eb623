"""What a broker allows a publisher: MQTT 5 section 3.2.2.3. The defaults allow everything."""

from dataclasses import dataclass

MAX_IN_FLIGHT = 20
"""As many as Mosquitto takes by default. At a round trip of 600 ms, that is 33 a second."""


@dataclass(frozen=True, slots=True)
class Limits:
    retain: bool = True
    qos: int = 1
    in_flight: int = MAX_IN_FLIGHT
    packet_bytes: int | None = None
    keepalive_s: int | None = None
    """Set if the broker overrides the one that was asked for."""

    def fits(self, topic: str, payload_bytes: int) -> bool:
        """Whether the PUBLISH is within the maximum packet size, with its headers."""
        if self.packet_bytes is None:
            return True
        # The topic after its length, a packet id, and the length of no properties.
        body = 2 + len(topic.encode()) + (2 if self.qos else 0) + 1 + payload_bytes
        length_digits = (body.bit_length() + 6) // 7
        return 1 + length_digits + body <= self.packet_bytes

    def drawbacks(self) -> list[str]:
        """What an operator loses by them, each as the end of a sentence about the broker."""
        drawbacks = []
        if not self.retain:
            drawbacks.append("keeps no retained messages, so a late subscriber misses the status")
        if not self.qos:
            drawbacks.append("allows only QoS 0, which hides refusals and queues nothing")
        return drawbacks
