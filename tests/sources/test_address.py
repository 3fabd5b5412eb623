from ipaddress import ip_address
from pathlib import Path

import pytest

from probe.errors import UsageError
from probe.sources.address import DvbAddress, FileAddress, HttpAddress, UdpAddress, parse_address

GROUP, SENDER = ip_address("232.1.1.1"), ip_address("192.0.2.1")


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("udp://:1234", UdpAddress("udp", ip_address("0.0.0.0"), 1234)),
        ("UDP://localhost:1234", UdpAddress("udp", ip_address("127.0.0.1"), 1234)),
        ("udp://[::1]:1234", UdpAddress("udp", ip_address("::1"), 1234)),
        ("udp://@232.1.1.1:5000", UdpAddress("udp", GROUP, 5000)),
        ("rtp://192.0.2.1@232.1.1.1:5000", UdpAddress("rtp", GROUP, 5000, None, SENDER)),
        ("dvb://adapter1", DvbAddress(Path("/dev/dvb/adapter1/demux0"))),
        ("http://box:8001/1:0:19:", HttpAddress("http://box:8001/1:0:19:")),
        ("file:///a%20b.ts", FileAddress(Path("/a b.ts"))),
        ("news 20:15.ts", FileAddress(Path("news 20:15.ts"))),
    ],
)
def test_an_input_is_understood(text, address):
    assert parse_address(text) == address


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("udp://host", "must end with a port"),
        ("udp://1.2.3.4", "must end with a port"),
        ("udp://1.2.3.4:0", "must end with a port"),
        ("udp://1.2.3.4:99999", "out of range"),
        ("udp:/1234", "lacks //"),
        ("udp://[::1:5", "IPv6"),
        ("udp://1.2.3.4:5?interface=eth0", "no multicast group"),
        ("udp://232.1.1.1:5?iface=eth0", "unknown option 'iface'"),
        ("rtp://232.1.1.1:5?source=::1", "differ in IP version"),
        ("dvb://adapter0/../../x", "no input that the probe knows"),
        ("http://", "no host"),
        ("http://a/b c", "percent-encoded"),
        ("http://a..b/", "label empty"),
        ("rtsp://host/x", "no input that the probe knows"),
    ],
)
def test_a_bad_url_is_refused_with_its_cause_and_a_remedy(text, cause):
    with pytest.raises(UsageError, match=f"{cause}.*; (use|remove) "):
        parse_address(text)
