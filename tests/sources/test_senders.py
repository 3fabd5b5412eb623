"""Real senders over loopback, and multicast between interfaces in a namespace of the test's own."""

import shutil
import subprocess
import sys

import pytest

from tools.daemon.channel import Channel
from tools.daemon.senders import SENDERS, compare


@pytest.mark.parametrize("name", SENDERS)
def test_a_real_sender_gives_the_frames_and_scores_of_the_file(name, tmp_path):
    if not shutil.which(program := name.split()[0]):
        pytest.skip(f"{program} is not installed")
    # Whole frames are lost, which still shows after FFmpeg has renumbered the packets.
    channel, recording = Channel(), tmp_path / "damaged.ts"
    before, _, after = channel.frames(12), channel.frames(3), channel.frames(45)
    recording.write_bytes(before + after)
    file, live = compare(SENDERS[name], recording)
    assert (file["frames"], file["damaged_frames"] > 0) == (60, True)
    assert live == file


TWO_LINKS = """
import socket, subprocess, sys
from probe.sources.address import parse_address
from probe.sources.udp_socket import listen

for link in "ab":
    for step in (
        f"link add {link}0 type veth peer name {link}1",
        f"link set {link}0 up",
        f"link set {link}1 up",
        f"addr add fd0{link}::1/64 dev {link}0 nodad",
    ):
        subprocess.run(["ip", *step.split()], check=True)
other = listen(parse_address("udp://[ff15::1]:5000?interface=b0"))
listeners = [listen(parse_address(url)) for url in sys.argv[1:]]
for link in "ba":
    sender = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    index = socket.if_nametoindex(f"{link}0")
    sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, index)
    while sender.connect_ex(("ff15::1", 5000)):
        pass  # The link is not up yet.
    sender.send(link.encode())
for listener in (other, *listeners):
    listener.settimeout(30)
    print(listener.recv(10).decode())
"""


def test_an_ipv6_group_comes_only_from_its_interface():
    own_network = ["unshare", "--map-root-user", "--net"]
    trial = [*own_network, "ip", "link", "add", "type", "veth"]
    if not shutil.which("unshare") or subprocess.run(trial, capture_output=True).returncode:
        pytest.skip("a network namespace with virtual links cannot be made here")
    urls = [
        "udp://[ff15::1]:5000?interface=a0",
        "udp://@[ff15::1%a0]:5000",
        "udp://[ff15::1]:5000?interface=fd0a::1",
        "udp://[fd0a::1]@[ff15::1%25a0]:5000",
    ]
    command = [*own_network, sys.executable, "-c", TWO_LINKS, *urls]
    assert subprocess.check_output(command, text=True, timeout=60).split() == ["b", *"aaaa"]
