"""The Linux DVB API v5, from linux/dvb/dmx.h and frontend.h, under the kernel's own names."""

import os
import struct
from dataclasses import dataclass

# A request's top bits give its direction. MIPS and PowerPC have codes of their own: asm/ioctl.h.
_HAS_OWN_CODES = os.uname().machine.startswith(("mips", "ppc"))
_NONE, _WRITE, _READ = (1 << 29, 4 << 29, 2 << 29) if _HAS_OWN_CODES else (0, 1 << 30, 2 << 30)


def _request(direction: int, number: int, size: int) -> int:
    return direction | size << 16 | ord("o") << 8 | number


PES_FILTER = struct.Struct("=HxxIIII")
"""dmx_pes_filter_params: pid, input, output, pes_type, flags."""
PID = struct.Struct("=H")
PES_PIDS = struct.Struct("=5H")

DMX_SET_PES_FILTER = _request(_WRITE, 44, PES_FILTER.size)
DMX_SET_BUFFER_SIZE = _request(_NONE, 45, 0)
DMX_GET_PES_PIDS = _request(_READ, 47, PES_PIDS.size)
DMX_ADD_PID = _request(_WRITE, 51, PID.size)
DMX_REMOVE_PID = _request(_WRITE, 52, PID.size)
DMX_IN_FRONTEND = 0
DMX_OUT_TS_TAP = 2
DMX_OUT_TSDEMUX_TAP = 3
DMX_PES_AUDIO0 = 0
DMX_PES_VIDEO0 = 1
DMX_PES_OTHER = 20
DMX_IMMEDIATE_START = 4

FE_READ_STATUS = _request(_READ, 69, 4)
FE_READ_BER = _request(_READ, 70, 4)
FE_READ_SIGNAL_STRENGTH = _request(_READ, 71, 2)
FE_READ_SNR = _request(_READ, 72, 2)
FE_READ_UNCORRECTED_BLOCKS = _request(_READ, 73, 4)
FE_HAS_LOCK = 0x10

DTV_STAT_SIGNAL_STRENGTH = 62
DTV_STAT_CNR = 63
DTV_STAT_PRE_ERROR_BIT_COUNT = 64
DTV_STAT_PRE_TOTAL_BIT_COUNT = 65
DTV_STAT_POST_ERROR_BIT_COUNT = 66
DTV_STAT_POST_TOTAL_BIT_COUNT = 67
DTV_STAT_ERROR_BLOCK_COUNT = 68
FE_SCALE_DECIBEL = 1
FE_SCALE_RELATIVE = 2
FE_SCALE_COUNTER = 3

STATISTIC = struct.Struct("=I12xBBq")
"""The start of a packed dtv_property: cmd, then u.st.len and the first scale and value."""


@dataclass(frozen=True, slots=True)
class PropertyLayout:
    """What depends on the pointer size of this process, which need not be the kernel's."""

    pointer_size: int = struct.calcsize("P")

    @property
    def properties(self) -> struct.Struct:
        """dtv_properties: a count and a pointer."""
        return struct.Struct("=I4xQ" if self.pointer_size == 8 else "=II")

    @property
    def property_size(self) -> int:
        return 68 + self.pointer_size

    @property
    def fe_get_property(self) -> int:
        return _request(_READ, 83, self.properties.size)
