import ctypes
import errno
import struct
from pathlib import Path

import pytest

from probe.errors import ProbeError
from probe.receiver import dvb_api as api
from probe.receiver.frontend import Frontend
from probe.receiver.records import TunerReading

DECIBEL, RELATIVE, COUNTER = 1, 2, 3


class StandInFrontend:
    """`statistics` maps a command to its scale and value; `legacy`, a request to its bytes."""

    def __init__(self, statistics=(), legacy=(), status=0x1F):
        self.statistics = dict(statistics)
        self.answers = {api.FE_READ_STATUS: struct.pack("I", status), **dict(legacy)}

    def ioctl(self, request, argument):
        layout = api.PropertyLayout()
        if request == layout.fe_get_property:
            count, address = layout.properties.unpack(argument)
            memory = (ctypes.c_char * (count * layout.property_size)).from_address(address)
            for at in range(0, len(memory), layout.property_size):
                command = api.STATISTIC.unpack_from(memory, at)[0]
                scale, value = self.statistics.get(command, (0, 0))
                api.STATISTIC.pack_into(memory, at, command, 1, scale, value)
        elif request in self.answers:
            argument[:] = self.answers[request]
        else:
            raise OSError(errno.EOPNOTSUPP, "unsupported")

    def close(self):
        pass


def frontend_on(device):
    return Frontend(Path("frontend0"), lambda _: device)


def test_each_statistic_keeps_its_scale():
    device = StandInFrontend({62: (DECIBEL, -52500), 63: (RELATIVE, 13107)})
    assert frontend_on(device).read() == TunerReading(True, strength_dbm=-52.5, cnr_relative=0.2)
    device = StandInFrontend({62: (RELATIVE, 65535), 63: (DECIBEL, 21300)}, status=0x03)
    assert frontend_on(device).read() == TunerReading(False, strength_relative=1, cnr_db=21.3)


def test_running_totals_become_rates_and_a_restart_is_no_error():
    device = StandInFrontend()
    frontend = frontend_on(device)

    def read(*totals):
        device.statistics = {64 + n: (COUNTER, total) for n, total in enumerate(totals)}
        return frontend.read()

    assert read(100, 1000, 10, 1000, 7) == TunerReading(True)
    assert read(150, 2000, 11, 3000, 9) == TunerReading(
        True, pre_ber=0.05, post_ber=0.0005, uncorrected_blocks=2
    )
    assert read(0, 10, 0, 10, 0) == TunerReading(True)


def test_an_old_driver_gives_raw_values():
    legacy = {api.FE_READ_SNR: struct.pack("H", 180), api.FE_READ_BER: struct.pack("I", 4)}
    reading = frontend_on(StandInFrontend(legacy=legacy)).read()
    assert reading == TunerReading(True, cnr_raw=180, ber_raw=4)


@pytest.mark.parametrize("path", ["/dev/null", "/dev/null/absent"])
def test_a_device_that_is_no_frontend_is_named(path):
    with pytest.raises(ProbeError, match=f"cannot use {path}"):
        Frontend(Path(path)).read()
