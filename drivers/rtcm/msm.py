"""Multiple signal messages, MSM4 to MSM7, read as arrays: pyrtcm makes an attribute a field."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from drivers.checksums import as_array
from fusion.gnss import signals
from fusion.gnss.signals import SATELLITE_COUNT, SPEED_OF_LIGHT_MPS, System
from fusion.measurements import HALF_CYCLE, OBSERVATION_DTYPE, SLIP
from fusion.numerics.arrays import Floats, Ints, Records

HEADER_BYTES = 22
MAX_MESSAGES_AN_EPOCH = 100
SYSTEMS = {
    107: System.GPS,
    108: System.GLONASS,
    109: System.GALILEO,
    110: System.SBAS,
    111: System.QZSS,
    112: System.BEIDOU,
    113: System.NAVIC,
}
"""By the message number without its last digit."""
RINEX_CODES = {
    System.GPS: {
        2: "1C", 3: "1P", 4: "1W", 8: "2C", 9: "2P", 10: "2W", 15: "2S", 16: "2L", 17: "2X",
        22: "5I", 23: "5Q", 24: "5X", 30: "1S", 31: "1L", 32: "1X",
    },
    System.GLONASS: {2: "1C", 3: "1P", 8: "2C", 9: "2P"},
    System.GALILEO: {
        2: "1C", 3: "1A", 4: "1B", 5: "1X", 6: "1Z", 8: "6C", 9: "6A", 10: "6B", 11: "6X",
        12: "6Z", 14: "7I", 15: "7Q", 16: "7X", 18: "8I", 19: "8Q", 20: "8X", 22: "5I", 23: "5Q",
        24: "5X",
    },
    System.SBAS: {2: "1C", 22: "5I", 23: "5Q", 24: "5X"},
    System.QZSS: {
        2: "1C", 9: "6S", 10: "6L", 11: "6X", 15: "2S", 16: "2L", 17: "2X", 22: "5I", 23: "5Q",
        24: "5X", 30: "1S", 31: "1L", 32: "1X",
    },
    System.BEIDOU: {
        2: "2I", 3: "2Q", 4: "2X", 8: "6I", 9: "6Q", 10: "6X", 14: "7I", 15: "7Q", 16: "7X",
        22: "5D", 23: "5P", 24: "5X", 25: "7D", 30: "1D", 31: "1P", 32: "1X",
    },
    System.NAVIC: {22: "5A"},
}  # fmt: skip
"""By signal id."""

_CODES = {
    system: np.array([list(codes.get(signal, "0 ").encode()) for signal in range(1, 33)])
    for system, codes in RINEX_CODES.items()
}
_MASKS_END = 169
_MAX_CELLS = 64
_LIGHT_MS_M = SPEED_OF_LIGHT_MPS / 1000
_NO_ROUGH_RANGE = 255
_CHANNEL_COUNT = 14
# By band and channel + 7. The last two columns, like the field's last two values, say "unknown".
_GLONASS_HZ = np.array(
    [[signals.glonass_carrier_hz(band, k) for k in range(-7, 7)] + [np.nan] * 2 for band in (1, 2)]
)
_WEIGHTS = 1 << np.arange(31, -1, -1)
_ARC_DTYPE = np.dtype([("t_ms", np.int64), ("lock_ms", np.int64), ("half_cycle", np.int64)])


class _Resolution(NamedTuple):
    range_bits: int
    range_ms: float
    phase_bits: int
    phase_ms: float
    lock_bits: int
    cn0_bits: int
    cn0_dbhz: float
    lock_ms: Ints
    """The least lock time that each indicator stands for, and one more."""


def _fine_lock_ms(indicator: int) -> int:
    doublings = max(indicator // 32 - 1, 0)
    return (indicator - 32 * doublings) << doublings


_STANDARD = _Resolution(15, 2**-24, 22, 2**-29, 4, 6, 1.0, np.array([0, *(32 << np.arange(16))]))
_HIGH = _Resolution(
    20, 2**-29, 24, 2**-31, 10, 10, 2**-4, np.array([_fine_lock_ms(i) for i in range(1025)])
)


class Header(NamedTuple):
    system: System
    level: int
    """The 7 of MSM7."""
    station: int
    time_field: int
    more_follow: bool
    satellite_mask: int

    def satellites(self) -> list[int]:
        before = 19 if self.system is System.SBAS else 0  # the mask starts at PRN 120
        numbers = (n for n in range(1, 65) if self.satellite_mask >> (64 - n) & 1)
        return [signals.satellite(self.system, before + number) for number in numbers]


def read_header(payload: bytes) -> Header:
    """Read what MSM1 to MSM7 share, from a payload of at least ``HEADER_BYTES``."""
    bits = int.from_bytes(payload[:18])
    family, level = divmod(bits >> 132, 10)
    station, time_field = bits >> 120 & 0xFFF, bits >> 90 & (2**30 - 1)
    more_follow, mask = bool(bits >> 89 & 1), bits >> 7 & (2**64 - 1)
    return Header(SYSTEMS[family], level, station, time_field, more_follow, mask)


class _Columns:
    """An MSM sends one field for every satellite or cell, then the next field."""

    def __init__(self, payload: bytes, position: int) -> None:
        self._bits, self._position = np.unpackbits(as_array(payload)), position

    def unsigned(self, count: int, width: int) -> Ints:
        """Raises ``ValueError`` past the payload's end."""
        start, self._position = self._position, self._position + count * width
        return self._bits[start : self._position].reshape(count, width) @ _WEIGHTS[-width:]

    def signed(self, count: int, width: int) -> Floats:
        """The most negative value means "invalid", and becomes NaN."""
        values, sign = self.unsigned(count, width), 1 << (width - 1)
        return np.where(values == sign, np.nan, (values ^ sign) - sign)


class MsmDecoder:
    """Decodes successive messages; it remembers each signal's lock, and GLONASS channels."""

    def __init__(self, counters: Counter[str], errors: Counter[str]) -> None:
        self._counters, self._errors = counters, errors
        self._channels = np.full(SATELLITE_COUNT, _CHANNEL_COUNT)
        self._arcs = np.zeros((SATELLITE_COUNT, 32), _ARC_DTYPE)
        self._station: int | None = None

    def set_channel(self, sat: int, channel: int) -> None:
        """Take a GLONASS channel from an ephemeris, since MSM4 and MSM6 state none."""
        if -7 <= channel <= 6:
            self._channels[sat] = channel + 7

    def decode(self, header: Header, payload: bytes, t_ns: int) -> Records:
        """Give the message's signals as ``OBSERVATION_DTYPE``; none if it is malformed."""
        if header.station != self._station:
            self._station, self._arcs[:] = header.station, 0
        try:
            return self._decode(header, _Columns(payload, _MASKS_END - 32), t_ns // 1_000_000)
        except ValueError:
            self._errors["malformed_msm"] += 1
            return np.zeros(0, OBSERVATION_DTYPE)

    def _decode(self, header: Header, columns: _Columns, t_ms: int) -> Records:
        sats = np.array(header.satellites(), np.int64)
        signal_ids = np.flatnonzero(columns.unsigned(32, 1))
        if len(sats) * len(signal_ids) > _MAX_CELLS:
            raise ValueError("too many cells")
        mask = columns.unsigned(len(sats) * len(signal_ids), 1).reshape(len(sats), len(signal_ids))
        row, column = np.nonzero(mask)
        has_rates, form = header.level in (5, 7), _HIGH if header.level >= 6 else _STANDARD

        count = len(sats)
        whole_ms = columns.unsigned(count, 8)
        channels = columns.unsigned(count, 4) if has_rates else np.full(count, _CHANNEL_COUNT)
        rough_ms = np.where(whole_ms == _NO_ROUGH_RANGE, np.nan, whole_ms)
        rough_ms += columns.unsigned(count, 10) / 1024
        rough_mps = columns.signed(count, 14) if has_rates else np.full(count, np.nan)

        count = len(row)
        range_ms = rough_ms[row] + columns.signed(count, form.range_bits) * form.range_ms
        phase_ms = rough_ms[row] + columns.signed(count, form.phase_bits) * form.phase_ms
        lock, half_cycle = columns.unsigned(count, form.lock_bits), columns.unsigned(count, 1)
        cn0_dbhz = columns.unsigned(count, form.cn0_bits) * form.cn0_dbhz
        rate_mps = rough_mps[row] + (columns.signed(count, 15) * 1e-4 if has_rates else 0)

        sat, signal = sats[row], signal_ids[column]
        band, attribute = (_CODES[header.system][signal] - (ord("0"), 0)).T
        frequency_hz = signals.BAND_HZ[header.system, band]
        if header.system is System.GLONASS:
            stated = channels < _CHANNEL_COUNT
            self._channels[sats[stated]] = channels[stated]
            frequency_hz = np.where(band, _GLONASS_HZ[band - 1, self._channels[sat]], np.nan)

        found = np.zeros(count, OBSERVATION_DTYPE)
        found["sat"], found["band"], found["attribute"] = sat, band, attribute
        found["frequency_hz"] = frequency_hz
        found["pseudorange_m"] = np.where(range_ms > 0, range_ms * _LIGHT_MS_M, np.nan)
        found["carrier_cycles"] = phase_ms * frequency_hz / 1000
        found["doppler_hz"] = -rate_mps * frequency_hz / SPEED_OF_LIGHT_MPS
        found["cn0_dbhz"] = np.where(cn0_dbhz > 0, cn0_dbhz, np.nan)
        on = np.isfinite(found["carrier_cycles"])
        least_ms, most_ms = form.lock_ms[lock[on]], form.lock_ms[lock[on] + 1]
        arcs = sat[on], signal[on]
        found["flags"][on] = self._carrier_flags(arcs, t_ms, least_ms, most_ms, half_cycle[on])
        return self._known(found)

    def _carrier_flags(
        self, arcs: tuple[Ints, Ints], t_ms: int, least_ms: Ints, most_ms: Ints, half_cycle: Ints
    ) -> Ints:
        """Compare valid carriers with their previous ones, and only then remember them."""
        before = self._arcs[arcs]
        elapsed_ms = t_ms - before["t_ms"]
        held = (least_ms >= before["lock_ms"]) & (elapsed_ms >= 0) & (elapsed_ms < most_ms)
        held &= half_cycle == before["half_cycle"]
        before["t_ms"], before["lock_ms"], before["half_cycle"] = t_ms, least_ms, half_cycle
        self._arcs[arcs] = before
        return np.where(held, 0, SLIP) | half_cycle * HALF_CYCLE

    def _known(self, found: Records) -> Records:
        known = np.isfinite(found["frequency_hz"])
        if known.all():
            return found
        no_signal = int(np.count_nonzero(found["band"] == 0))
        no_channel = int(np.count_nonzero(~known)) - no_signal
        self._counters += Counter(unknown_signal=no_signal, unknown_glonass_channel=no_channel)
        return found[known]
