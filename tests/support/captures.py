"""Builds packet captures by hand, sharing no code with the probe or dpkt."""

import struct


def udp(payload, port=5000):
    return struct.pack(">HHHH", 4000, port, 8 + len(payload), 0) + payload


def ipv4(data):
    addresses = bytes([192, 0, 2, 1, 239, 0, 0, 1])
    return struct.pack(">BBHIBBH", 0x45, 0, 20 + len(data), 0, 9, 17, 0) + addresses + data


def ipv6(data):
    return struct.pack(">IHBB", 6 << 28, len(data), 17, 9) + (bytes(15) + b"\1") * 2 + data


def ethernet(data):
    return b"\2" * 12 + b"\x08\0" + ipv4(data)


def pcap(frames, link=1, order="<"):
    records = (struct.pack(f"{order}4I", 0, 0, len(f), len(f)) + f for f in frames)
    return struct.pack(f"{order}IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link) + b"".join(records)


def pcapng(frames, link=1):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    head = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
    head += block(1, struct.pack("<HHI", link, 0, 65535))
    return head + b"".join(
        block(6, struct.pack("<5I", 0, 0, 0, len(f), len(f)) + f) for f in frames
    )
