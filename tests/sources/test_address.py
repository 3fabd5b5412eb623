from ipaddress import ip_address
from pathlib import Path

import pytest

from probe.errors import UsageError
from probe.sources.address import DvbAddress, FileAddress, HttpAddress, UdpAddress, parse_address

GROUP, SENDER = ip_address("232.1.1.1"), ip_address("192.0.2.1")
GROUP_6, SENDER_6 = ip_address("ff15::1"), ip_address("fd00::1")


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("udp://:1234", UdpAddress("udp", ip_address("0.0.0.0"), 1234)),
        ("UDP://localhost:1234", UdpAddress("udp", ip_address("127.0.0.1"), 1234)),
        ("udp://[::1]:1234", UdpAddress("udp", ip_address("::1"), 1234)),
        ("udp://@232.1.1.1:5000", UdpAddress("udp", GROUP, 5000)),
        ("rtp://192.0.2.1@232.1.1.1:5000", UdpAddress("rtp", GROUP, 5000, None, SENDER)),
        ("udp://0.0.0.0@232.1.1.1:5000", UdpAddress("udp", GROUP, 5000)),
        ("udp://192.0.2.1:9@232.1.1.1:5000", UdpAddress("udp", GROUP, 5000, None, SENDER)),
        ("udp://232.1.1.1:5000?interface=192.0.2.1", UdpAddress("udp", GROUP, 5000, SENDER)),
        ("udp://232.1.1.1:5000/?localaddr=0.0.0.0", UdpAddress("udp", GROUP, 5000)),
        (
            "udp://232.1.1.1:5000?sources=192.0.2.1&fifo_size=100000&overrun_nonfatal=1",
            UdpAddress("udp", GROUP, 5000, None, SENDER),
        ),
        ("udp://@[FF15::1%Lan0]:5000", UdpAddress("udp", GROUP_6, 5000, "Lan0")),
        ("udp://[ff15::1%25eth0]:5000", UdpAddress("udp", GROUP_6, 5000, "eth0")),
        ("udp://[ff15::1%3]:5000", UdpAddress("udp", GROUP_6, 5000, 3)),
        ("udp://232.1.1.1%eth0.7:5000", UdpAddress("udp", GROUP, 5000, "eth0.7")),
        ("udp://[fd00::1]@[ff15::1]:5000", UdpAddress("udp", GROUP_6, 5000, None, SENDER_6)),
        ("udp://[ff15::1]:5000?source=fd00::1", UdpAddress("udp", GROUP_6, 5000, None, SENDER_6)),
        ("udp://[::]@[ff15::1]:5000", UdpAddress("udp", GROUP_6, 5000)),
        ("udp://[fe80::1%eth0]:5000", UdpAddress("udp", ip_address("fe80::1"), 5000, "eth0")),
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
        ("udp://@232.1.1.1", "must end with a port"),
        ("udp://232.1.1.1:5/udp", "must end with a port"),
        ("udp://ff15::1:5000", "lacks a bracket"),
        ("udp://[ff02::1]:5000", "needs an interface"),
        ("udp://group.example:5000", "must be IP addresses"),
        ("udp://232.1.1.1@232.1.1.2:5", "is a group"),
        ("udp://232.1.1.1:5?sources=192.0.2.1,192.0.2.2", "more than one source"),
        ("udp://[ff15::1%a]:5?interface=b", "more than one interface"),
        ("udp://[ff15::1]:5?interface=192.0.2.1", "differ in IP version"),
        ("udp://232.1.1.1:5?interface=192.0.2", "neither an interface's name"),
        ("232.1.1.1:5000", "lacks a scheme"),
        ("192.0.2.1@232.1.1.1:5000/udp", "lacks a scheme"),
        ("192.0.2.1:8001/1:0:19", "lacks a scheme(?=.*http://HOST/PATH)"),
        ("dvb://adapter0/../../x", "no input that the probe knows"),
        ("http://", "no host"),
        ("http://a/b c", "percent-encoded"),
        ("http://a..b/", "bad host"),
        ("rtsp://host/x", "no input that the probe knows"),
    ],
)
def test_a_bad_url_is_refused_with_its_cause_and_a_remedy(text, cause):
    with pytest.raises(UsageError, match=f"{cause}.*; (use|remove) "):
        parse_address(text)


@pytest.mark.parametrize(
    "text",
    [
        "http://root:hunter2@box/",
        "http://root:hunter2/x@box/",
        "http://root:hunter2#@box/",
        "http://[hunter2]/",
        "rtsp://root:hunter2@box/",
        "udp://root:hunter2@232.1.1.1:5",
        "udp://hunter2@232.1.1.1:5",
        "http:/root:hunter2@box/",
        "root:hunter2@192.0.2.1:8001/1:0:19",
        "root:hunter2@box/stream",
        "box:9981/stream?ticket=hunter2",
    ],
)
def test_a_refusal_quotes_no_password(text):
    with pytest.raises(UsageError) as refusal:
        parse_address(text)
    assert "hunter2" not in str(refusal.value)


def test_a_file_may_be_named_like_an_endpoint(tmp_path):
    (path := tmp_path / "232.1.1.1:5000").touch()
    assert parse_address(path.name, tmp_path) == FileAddress(path)
