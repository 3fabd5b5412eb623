"""Signal statistics from a Linux DVB frontend, which is never tuned."""

import ctypes
import struct
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from probe.errors import ProbeError
from probe.receiver import dvb_api as api
from probe.receiver.device import CharacterDevice, Device, OpenDevice, device_fault
from probe.receiver.records import TunerReading
from probe.receiver.tuner import Increments

_COMMANDS = range(api.DTV_STAT_SIGNAL_STRENGTH, api.DTV_STAT_ERROR_BLOCK_COUNT + 1)
_FULL_SCALE = 65535

_Statistics = dict[tuple[int, int], int]
"""Values by command and scale."""


class Frontend:
    """A `Tuner`. It holds the device only during a reading, so its driver can be unloaded."""

    def __init__(self, path: Path, open_device: OpenDevice = CharacterDevice) -> None:
        self._path = path
        self._open_device = open_device
        self._increments = Increments()

    def read(self) -> TunerReading:
        try:
            with closing(self._open_device(self._path)) as device:
                locked = bool(_read_number(device, api.FE_READ_STATUS, "I") & api.FE_HAS_LOCK)
                statistics = _read_statistics(device)
                reading = self._interpret(statistics) if statistics else self._read_legacy(device)
        except OSError as error:
            self._increments = Increments()
            raise ProbeError(device_fault(self._path, error, "video")) from error
        return replace(reading, lock=locked)

    def _interpret(self, statistics: _Statistics) -> TunerReading:
        def scaled(command: int, scale: int, unit: int) -> float | None:
            value = statistics.get((command, scale))
            return None if value is None else round(value / unit, 4)

        def counted(command: int) -> int | None:
            return self._increments.since_last(
                command, statistics.get((command, api.FE_SCALE_COUNTER))
            )

        def ratio(errors_command: int, total_command: int) -> float | None:
            errors, total = counted(errors_command), counted(total_command)
            return errors / total if errors is not None and total else None

        strength, cnr = api.DTV_STAT_SIGNAL_STRENGTH, api.DTV_STAT_CNR
        return TunerReading(
            strength_dbm=scaled(strength, api.FE_SCALE_DECIBEL, 1000),
            strength_relative=scaled(strength, api.FE_SCALE_RELATIVE, _FULL_SCALE),
            cnr_db=scaled(cnr, api.FE_SCALE_DECIBEL, 1000),
            cnr_relative=scaled(cnr, api.FE_SCALE_RELATIVE, _FULL_SCALE),
            pre_ber=ratio(api.DTV_STAT_PRE_ERROR_BIT_COUNT, api.DTV_STAT_PRE_TOTAL_BIT_COUNT),
            post_ber=ratio(api.DTV_STAT_POST_ERROR_BIT_COUNT, api.DTV_STAT_POST_TOTAL_BIT_COUNT),
            uncorrected_blocks=counted(api.DTV_STAT_ERROR_BLOCK_COUNT),
        )

    def _read_legacy(self, device: Device) -> TunerReading:
        def optional(request: int, code: str) -> int | None:
            try:
                return _read_number(device, request, code)
            except OSError:
                return None

        blocks = optional(api.FE_READ_UNCORRECTED_BLOCKS, "I")
        return TunerReading(
            strength_raw=optional(api.FE_READ_SIGNAL_STRENGTH, "H"),
            cnr_raw=optional(api.FE_READ_SNR, "H"),
            ber_raw=optional(api.FE_READ_BER, "I"),
            uncorrected_blocks=self._increments.since_last(api.FE_READ_UNCORRECTED_BLOCKS, blocks),
        )


def _read_number(device: Device, request: int, code: str) -> int:
    answer = bytearray(struct.calcsize(code))
    device.ioctl(request, answer)
    return int(struct.unpack(code, answer)[0])


def _read_statistics(device: Device) -> _Statistics:
    """Empty for a driver that has only the old calls."""
    layout = api.PropertyLayout()
    properties = ctypes.create_string_buffer(len(_COMMANDS) * layout.property_size)
    offsets = range(0, len(properties), layout.property_size)
    for offset, command in zip(offsets, _COMMANDS, strict=True):
        api.STATISTIC.pack_into(properties, offset, command, 0, 0, 0)
    argument = layout.properties.pack(len(_COMMANDS), ctypes.addressof(properties))
    try:
        device.ioctl(layout.fe_get_property, bytearray(argument))
    except OSError:
        return {}
    answers = (api.STATISTIC.unpack_from(properties, offset) for offset in offsets)
    return {(command, scale): value for command, count, scale, value in answers if count and scale}
