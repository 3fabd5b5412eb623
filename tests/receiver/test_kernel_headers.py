"""The compiler checks our numbers against the kernel's headers for each processor."""

import ctypes
import runpy
import shutil
import struct
import subprocess
from types import SimpleNamespace

import pytest

from probe.receiver import dvb_api
from probe.sources import datagrams, udp_socket

HEADERS = ["stddef.h", "sys/socket.h", "sys/ioctl.h", "netinet/in.h"]
HEADERS += ["linux/dvb/dmx.h", "linux/dvb/frontend.h"]


def compile_claims(compiler, claims):
    if shutil.which(compiler) is None:
        pytest.skip(f"needs {compiler} with its C library's headers")
    lines = ["#define _GNU_SOURCE", *(f"#include <{header}>" for header in HEADERS)]
    lines += [f'_Static_assert(({term}) == {value}u, "{term}");' for term, value in claims.items()]
    command = [compiler, "-fsyntax-only", "-x", "c", "-"]
    return subprocess.run(command, input="\n".join(lines), text=True, capture_output=True)


def offsets(layout, structure, members):
    """Where `layout` really puts each value, found by packing one at a time."""
    claims = {}
    for index, member in enumerate(members):
        packed = layout.pack(*(int(index == other) for other in range(len(members))))
        claims[f"offsetof(struct {structure}, {member})"] = packed.index(1)
    return claims


@pytest.mark.parametrize(
    ("compiler", "pointer_size"),
    [("aarch64-linux-gnu-gcc", 8), ("arm-linux-gnueabihf-gcc", 4), ("cc", struct.calcsize("P"))],
)
def test_requests_and_layouts_match_the_headers(compiler, pointer_size):
    layout = dvb_api.PropertyLayout(pointer_size)
    prefixes = ("DMX_", "FE_", "DTV_", "SO_", "IP_", "MCAST_")
    names = vars(dvb_api) | vars(datagrams) | vars(udp_socket)
    claims = {name: value for name, value in names.items() if name.startswith(prefixes)}
    assert len(claims) > 30
    claims |= {
        "FE_GET_PROPERTY": layout.fe_get_property,
        "sizeof(struct dtv_property)": layout.property_size,
        "sizeof(struct dtv_properties)": layout.properties.size,
        "sizeof(struct dmx_pes_filter_params)": dvb_api.PES_FILTER.size,
        "sizeof(struct sockaddr_storage)": udp_socket.SOCKADDR_STORAGE_BYTES,
        "offsetof(struct group_source_req, gsr_group)": pointer_size,
    }
    filter_members = ["pid", "input", "output", "pes_type", "flags"]
    claims |= offsets(dvb_api.PES_FILTER, "dmx_pes_filter_params", filter_members)
    claims |= offsets(layout.properties, "dtv_properties", ["num", "props"])
    statistic = ["cmd", "u.st.len", "u.st.stat[0].scale", "u.st.stat[0].svalue"]
    claims |= offsets(dvb_api.STATISTIC, "dtv_property", statistic)
    result = compile_claims(compiler, claims)
    assert result.returncode == 0, result.stderr


def test_the_recvmmsg_structures_match_the_headers():
    claims = {}
    for name, structure in {
        "iovec": datagrams.IoVector,
        "msghdr": datagrams.MessageHeader,
        "mmsghdr": datagrams.MultiMessageHeader,
    }.items():
        claims[f"sizeof(struct {name})"] = ctypes.sizeof(structure)
        for member, _ in structure._fields_:
            claims[f"offsetof(struct {name}, {member})"] = getattr(structure, member).offset
    result = compile_claims("cc", claims)
    assert result.returncode == 0, result.stderr


def test_a_wrong_number_would_be_noticed():
    assert compile_claims("cc", {"DMX_ADD_PID": dvb_api.DMX_ADD_PID}).returncode == 0
    assert compile_claims("cc", {"DMX_ADD_PID": dvb_api.DMX_REMOVE_PID}).returncode != 0


def test_mips_has_its_own_request_numbers(monkeypatch):
    """As compiled from Linux 6.1's asm/ioctl.h for mipsel."""
    monkeypatch.setattr("os.uname", lambda: SimpleNamespace(machine="mips"))
    mips = runpy.run_path(dvb_api.__file__)
    names = ("DMX_SET_PES_FILTER", "DMX_SET_BUFFER_SIZE", "DMX_GET_PES_PIDS", "FE_READ_STATUS")
    assert [mips[name] for name in names] == [0x80146F2C, 0x20006F2D, 0x400A6F2F, 0x40046F45]
