"""Signal statistics from a Linux DVB frontend, which is never tuned.

Opening a frontend that nobody holds makes its driver take the stream's bus, and often reset the
demodulator. Opening one whose tuner is in use through another frontend blocks for five seconds.
So only a frontend that is in use is opened, and only for the moment of a reading.
"""

import ctypes
import errno
import struct
from contextlib import suppress

from probe.errors import ProbeError
from probe.receiver import dvb_api as api
from probe.receiver.adapter import Adapter
from probe.receiver.device import Device, device_fault
from probe.receiver.records import TunerReading
from probe.receiver.tuner import Increments

_COMMANDS = range(api.DTV_STAT_SIGNAL_STRENGTH, api.DTV_STAT_ERROR_BLOCK_COUNT + 1)
_FULL_SCALE = 65535

_Statistics = dict[tuple[int, int], int]
"""Values by command and scale."""


class Frontend:
    """A `Tuner`. Without a `name`, it reads whichever of the adapter's frontends is in use."""

    def __init__(self, adapter: Adapter, name: str | None = None) -> None:
        self._adapter = adapter
        self._name = name
        self._last_read: str | None = None
        self._increments = Increments()

    def read(self) -> TunerReading | None:
        last_read, self._last_read = self._last_read, None
        unlocked, fault = None, None
        for name in sorted(self._in_use(), key=lambda name: name != last_read):
            increments = self._increments if name == last_read else Increments()
            try:
                with self._adapter.open(name) as device:
                    reading = _read(device, increments)
            except OSError as error:
                fault = fault or self._fault(name, error)
                continue
            if reading.lock or not unlocked:
                self._last_read, self._increments = name, increments
            if reading.lock:
                return reading
            unlocked = unlocked or reading
        if fault and not unlocked:
            raise fault
        return unlocked

    def _in_use(self) -> list[str]:
        adapter, use = self._adapter, self._adapter.use()
        if adapter.tuner_is_awake is False and not use.holds("frontend"):
            return []
        names = [self._name] if self._name else adapter.names("frontend") or ["frontend0"]
        try:
            (adapter.path / names[0]).stat()
        except OSError as error:
            raise self._fault(names[0], error) from error
        if names[0] not in adapter.names("frontend"):
            return names  # Nothing is known of a device by another name.
        if use.holds("frontend") or use.is_released:
            return [name for name in names if name in use.held]
        if adapter.tuner_is_awake is None:
            return [name for name in names if name in use.unknown]
        # Packets show that a tuner is awake, though not which.
        return names

    def _fault(self, name: str, error: OSError) -> ProbeError:
        path = self._adapter.path / name
        if error.errno == errno.EBUSY:
            return ProbeError(
                f"cannot use {path}: its tuner is in use through another frontend; "
                f"set tuner.frontend to {self._adapter.path} to follow the viewer's"
            )
        return ProbeError(device_fault(path, error, "video"))


def _read(device: Device, increments: Increments) -> TunerReading:
    """Each quantity comes from the DVBv5 statistics if they have it, or else from its old call."""
    locked = bool(_read_number(device, api.FE_READ_STATUS, "I") & api.FE_HAS_LOCK)
    statistics, again = _read_statistics(device), _read_statistics(device)
    given = {command for command, _ in statistics}

    def scaled(command: int, scale: int, unit: int) -> float | None:
        value = statistics.get((command, scale))
        return None if value is None else round(value / unit, 4)

    def counted(command: int) -> int | None:
        key = command, api.FE_SCALE_COUNTER
        return increments.of_two_readings(command, statistics.get(key), again.get(key))

    def ratio(errors_command: int, total_command: int) -> float | None:
        errors, total = counted(errors_command), counted(total_command)
        return errors / total if errors is not None and total else None

    def old_call(request: int, code: str, *unless_given: int) -> int | None:
        with suppress(OSError):
            return _read_number(device, request, code) if given.isdisjoint(unless_given) else None
        return None

    strength, cnr = api.DTV_STAT_SIGNAL_STRENGTH, api.DTV_STAT_CNR
    pre, post = api.DTV_STAT_PRE_ERROR_BIT_COUNT, api.DTV_STAT_POST_ERROR_BIT_COUNT
    blocks = counted(api.DTV_STAT_ERROR_BLOCK_COUNT)
    if api.DTV_STAT_ERROR_BLOCK_COUNT not in given:
        request = api.FE_READ_UNCORRECTED_BLOCKS
        blocks = increments.of_two_readings(request, old_call(request, "I"), old_call(request, "I"))
    return TunerReading(
        lock=locked,
        strength_dbm=scaled(strength, api.FE_SCALE_DECIBEL, 1000),
        strength_relative=scaled(strength, api.FE_SCALE_RELATIVE, _FULL_SCALE),
        strength_raw=old_call(api.FE_READ_SIGNAL_STRENGTH, "H", strength),
        cnr_db=scaled(cnr, api.FE_SCALE_DECIBEL, 1000),
        cnr_relative=scaled(cnr, api.FE_SCALE_RELATIVE, _FULL_SCALE),
        cnr_raw=old_call(api.FE_READ_SNR, "H", cnr),
        pre_ber=ratio(pre, api.DTV_STAT_PRE_TOTAL_BIT_COUNT),
        post_ber=ratio(post, api.DTV_STAT_POST_TOTAL_BIT_COUNT),
        ber_raw=old_call(api.FE_READ_BER, "I", pre, post),
        uncorrected_blocks=blocks,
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
