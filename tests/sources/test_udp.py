import socket
import struct

import pytest

from probe.errors import ProbeError
from probe.runtime.wakeup import Wakeup
from probe.sources import udp
from probe.sources.address import parse_address
from probe.sources.datagrams import BatchReader, PlainReader, datagram_reader
from probe.sources.inbox import Inbox
from probe.sources.pause import Pause
from probe.sources.records import Break
from probe.sources.udp import UdpSource
from tests.support.live_sources import Gathered, numbered_packets, running
from tests.support.mosquitto import free_port, wait_for

GROUP = "239.255.77.1"


def bare(number):
    return numbered_packets(7 * number, 7)


def in_rtp(number):
    return struct.pack(">BBHII", 0x80, 33, (65530 + number) % 65536, 0, 1) + bare(number)


def send(port, datagrams, host="127.0.0.1", origin="127.0.0.1"):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.bind((origin, 0))
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
        for datagram in datagrams:
            sender.sendto(datagram, (host, port))


@pytest.fixture
def port():
    return free_port(socket.SOCK_DGRAM)


@pytest.fixture(params=[BatchReader, PlainReader])
def either_reader(request, monkeypatch):
    def make(channel):
        assert isinstance(datagram_reader(channel), BatchReader)
        return request.param(channel)

    monkeypatch.setattr(udp, "datagram_reader", make)


@pytest.mark.usefixtures("either_reader")
def test_datagrams_of_any_size_come_through_whole(port):
    datagrams = [bare(0), b"", b"\x80\x21" + bytes(1470), numbered_packets(0, 340), b"x"]
    with running(UdpSource(parse_address(f"udp://127.0.0.1:{port}"), 0.01)) as gathered:
        send(port, datagrams)
        assert gathered.await_bytes(sum(map(len, datagrams))) == b"".join(datagrams)


@pytest.mark.usefixtures("either_reader")
@pytest.mark.parametrize("framing", [bare, in_rtp])
def test_an_overrun_is_counted_apart_and_marked_where_it_happened(port, framing):
    source = UdpSource(parse_address(f"rtp://127.0.0.1:{port}"), 0.01, buffer_bytes=20_000)
    source.open()
    datagram_reader(source._channel)
    send(port, map(framing, range(100)))
    # With some room made, datagrams from both sides of the gap come in one read.
    for _ in range(10):
        source._channel.recv(2000)
    send(port, map(framing, range(100, 102)))
    gathered, stopped = Gathered(Inbox(source.counters)), Wakeup()
    stopped.set()
    source.pump(gathered.inbox, stopped)
    source.close()
    before, mark, after = gathered.items()
    kept = len(before) // 1316
    assert (before, mark, after) == (numbered_packets(70, 7 * kept), Break(), bare(100) + bare(101))
    counters = gathered.inbox.take_counters()
    assert (counters.socket_drops, counters.rtp_lost) == (90 - kept, 0)


@pytest.mark.parametrize("scheme", ["rtp", "udp"])
def test_rtp_is_put_in_order_and_its_loss_is_the_network_s(port, scheme):
    with running(UdpSource(parse_address(f"{scheme}://127.0.0.1:{port}"), 0.01)) as gathered:
        send(port, map(in_rtp, [0, 2, 1, 2, 3, 4, 5, 7, 6, 8, 11]))
        gathered.await_bytes(10 * 1316)
        assert gathered.items() == [b"".join(map(bare, [*range(9), 11]))]
    counters = gathered.inbox.take_counters()
    assert (counters.rtp_lost, counters.rtp_reordered, counters.rtp_duplicates) == (2, 2, 1)


def test_multicast_is_shared_with_the_player_and_filtered_by_source(port):
    url = f"udp://{GROUP}:{port}?interface=lo"
    with (
        running(UdpSource(parse_address(url), 0.01)) as anyone,
        running(UdpSource(parse_address(url + "&source=127.0.0.2"), 0.01)) as chosen,
    ):
        send(port, [bare(0)], GROUP, "127.0.0.1")
        send(port, [bare(1)], GROUP, "127.0.0.2")
        assert anyone.await_bytes(2 * 1316) == bare(0) + bare(1)
        assert chosen.await_bytes(1316) == bare(1)


def test_a_missing_interface_is_waited_for(port, caplog):
    with running(UdpSource(parse_address(f"udp://{GROUP}:{port}?interface=none0"), 1)) as gathered:
        # The second reopening shows that the first has failed too.
        for _ in range(2):
            wait_for(lambda: gathered.inbox.take_counters().input_reopens)
    assert caplog.text.count("name an interface that is up") == 1


def test_a_unicast_port_is_never_taken_from_its_owner(port):
    with socket.socket(type=socket.SOCK_DGRAM) as player:
        player.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        player.bind(("127.0.0.1", port))
        with pytest.raises(ProbeError, match="choose another port"):
            UdpSource(parse_address(f"udp://127.0.0.1:{port}"), 1).open()


@pytest.mark.parametrize(
    ("buffer_bytes", "rate", "shortest_s"),
    [(8e6, 1.3e6, 0.25), (4e5, 1.3e6, 0.05), (4e5, 7e6, 0.01)],
)
def test_the_pause_is_long_but_leaves_room_in_the_buffer(buffer_bytes, rate, shortest_s):
    pause = Pause(buffer_bytes, 0.25)
    for _ in range(2000):
        assert rate * pause.seconds < buffer_bytes / 3
        pause.note(rate * pause.seconds)
    assert pause.seconds >= shortest_s
