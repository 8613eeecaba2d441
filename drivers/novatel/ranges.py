"""RANGE and its compressed forms: an epoch of pseudoranges, carrier phases and Dopplers."""

from collections import Counter, deque

import numpy as np

from drivers.checksums import as_array
from drivers.novatel import signals
from drivers.novatel.frames import TIME_COARSE, Frame
from drivers.novatel.logs import PACKED_RANGES, RANGE_ROW, Log
from drivers.novatel.packed import Unpacker
from drivers.novatel.signals import BANDS, PARITY_KNOWN, SIGNAL_TYPES
from fusion.earth.time import WEEK_NS
from fusion.gnss.signals import SATELLITE_COUNT, SPEED_OF_LIGHT_MPS, SYSTEM_STRIDE, System
from fusion.measurements import HALF_CYCLE, OBSERVATION_DTYPE, SLIP, GnssEpoch
from fusion.numerics.arrays import Bytes, Ints, Record, Records
from fusion.numerics.compiled import kernel

LOGS = (Log.RANGE, Log.RANGECMP, *PACKED_RANGES)
SIGNAL_DTYPE = np.dtype(
    [(name, f"<{code}") for name, code in zip(RANGE_ROW.names, RANGE_ROW.codes, strict=True)]
)

_COUNT_BYTES, _COMPRESSED_BYTES = 4, 24
_ADR_ROLLOVER_CYCLES = 2.0**23
# RANGECMP2 stops counting lock here, the soonest of all forms, and a stream may mix forms.
_LONGEST_LOCK_S = 131.0
_LOCK_STEP_S = 1 / 32
# A signal at its last valid carrier phase.
_ARC_DTYPE = np.dtype([("t_ns", np.int64), ("lock_s", np.float64), ("half_cycle", np.int64)])
_SKIP_REASONS = (
    "unknown_satellite", "unknown_signal", "unknown_glonass_channel", "glonass_without_parity",
)  # fmt: skip


class RangeDecoder:
    """Decodes one antenna's successive logs; it remembers each signal's lock, to flag slips."""

    def __init__(self, name: str, counters: Counter[str]) -> None:
        self._counters = counters
        self._arcs = np.zeros((SATELLITE_COUNT, SIGNAL_TYPES), _ARC_DTYPE)
        self._recent_ns: deque[int] = deque(maxlen=32)
        self._unpacker = Unpacker(name)

    def decode(self, frame: Frame) -> GnssEpoch | None:
        """Give the epoch, or count why there is none; ``ValueError`` for a malformed log."""
        if frame.time_status < TIME_COARSE or frame.t_ns < WEEK_NS:
            self._counters["epochs_without_time"] += 1
            return None
        rows = self._signals(frame)  # even of a repeat, which later logs may refer to
        if frame.t_ns in self._recent_ns:
            self._counters["repeated_epochs"] += 1
            return None
        if frame.id in PACKED_RANGES and len(rows) == 0:
            self._counters["epochs_without_reference"] += 1
            return None
        self._recent_ns.append(frame.t_ns)
        observations = np.zeros(len(rows), OBSERVATION_DTYPE)
        skipped = np.zeros(len(_SKIP_REASONS), np.int64)
        kept = _convert(rows, frame.t_ns, self._arcs, observations, skipped)
        if kept < len(rows):
            self._counters += Counter(dict(zip(_SKIP_REASONS, skipped.tolist(), strict=True)))
        self._counters["epochs"] += 1
        return GnssEpoch(frame.t_ns, observations[:kept])

    def _signals(self, frame: Frame) -> Records:
        body = self._unpacker.to_range(frame) if frame.id in PACKED_RANGES else frame.body
        count = int.from_bytes(body[:_COUNT_BYTES], "little")
        size = _COMPRESSED_BYTES if frame.id == Log.RANGECMP else SIGNAL_DTYPE.itemsize
        if len(body) != _COUNT_BYTES + count * size:
            raise ValueError("the count does not fit the length")
        if frame.id != Log.RANGECMP:
            return np.frombuffer(body, SIGNAL_DTYPE, count, _COUNT_BYTES).copy()
        rows = np.zeros(count, SIGNAL_DTYPE)
        _expand(as_array(body), rows)
        return rows


@kernel
def _expand(body: Bytes, rows: Records) -> None:
    """Fill rows of RANGE from RANGECMP."""
    for i in range(len(rows)):
        at, signal = 8 * (_COUNT_BYTES + _COMPRESSED_BYTES * i), rows[i]
        signal["status"] = _bits(body, at, 32)
        signal["doppler_hz"] = _signed_bits(body, at + 32, 28) / 256
        signal["pseudorange_m"] = _signed_bits(body, at + 60, 36) / 128  # false locks go negative
        signal["prn"] = _bits(body, at + 136, 8)
        signal["lock_s"] = _bits(body, at + 144, 21) * _LOCK_STEP_S
        signal["cn0_dbhz"] = _bits(body, at + 165, 5) + 20
        signal["channel"] = _bits(body, at + 170, 6)
        adr = _signed_bits(body, at + 96, 32) / 256
        range_cycles = signal["pseudorange_m"] * _carrier_hz(signal) / SPEED_OF_LIGHT_MPS
        rollovers = np.rint((range_cycles + adr) / _ADR_ROLLOVER_CYCLES)
        signal["adr_cycles"] = adr - rollovers * _ADR_ROLLOVER_CYCLES


@kernel
def _bits(data: Bytes, position: int, width: int) -> int:
    value = 0
    for i in range((position + width - 1) // 8, position // 8 - 1, -1):
        value = value << 8 | int(np.int64(data[i]))
    return value >> position % 8 & (1 << width) - 1


@kernel
def _signed_bits(data: Bytes, position: int, width: int) -> int:
    value = _bits(data, position, width)
    return value - (value >> width - 1 << width)


@kernel
def _system_and_type(signal: Record) -> tuple[int, int]:
    status = int(np.int64(signal["status"]))
    system_id = (status >> signals.SYSTEM_SHIFT) % signals.SYSTEM_IDS
    return system_id, (status >> signals.SIGNAL_SHIFT) % SIGNAL_TYPES


@kernel
def _carrier_hz(signal: Record) -> float:
    system_id, kind = _system_and_type(signal)
    channel = min(int(np.int64(signal["channel"])), signals.CHANNELS)
    return signals.CARRIERS_HZ[system_id, kind, channel]


@kernel
def _convert(rows: Records, t_ns: int, arcs: Records, observations: Records, skipped: Ints) -> int:
    """Fill ``observations`` and give their number; count the rest by ``_SKIP_REASONS``."""
    kept = 0
    for i in range(len(rows)):
        signal = rows[i]
        system_id, kind = _system_and_type(signal)
        sat = signals.SATELLITES[system_id, signal["prn"]] if signal["prn"] < 256 else 0
        if sat == 0:
            skipped[0] += 1
        elif BANDS[system_id, kind] == 0:
            skipped[1] += 1
        elif np.isnan(_carrier_hz(signal)):
            skipped[2] += 1
        elif sat // SYSTEM_STRIDE == System.GLONASS.value and not signal["status"] & PARITY_KNOWN:
            skipped[3] += 1
        else:
            observation = observations[kept]
            observation["sat"] = sat
            observation["band"] = BANDS[system_id, kind]
            observation["attribute"] = signals.ATTRIBUTES[system_id, kind]
            observation["frequency_hz"] = _carrier_hz(signal)
            _copy_locked_values(signal, observation)
            if not np.isnan(observation["carrier_cycles"]):
                observation["flags"] = _carrier_flags(signal, t_ns, arcs[sat, kind])
            kept += 1
    return kept


@kernel
def _copy_locked_values(signal: Record, observation: Record) -> None:
    range_m, cycles = signal["pseudorange_m"], -signal["adr_cycles"]
    doppler_hz, cn0_dbhz = signal["doppler_hz"], signal["cn0_dbhz"]
    code = (signal["status"] & signals.CODE_LOCK) != 0
    phase = (signal["status"] & signals.PHASE_LOCK) != 0
    observation["pseudorange_m"] = range_m if code and 0.0 < range_m < np.inf else np.nan
    observation["carrier_cycles"] = cycles if phase and 0.0 < abs(cycles) < np.inf else np.nan
    observation["doppler_hz"] = doppler_hz if phase and np.isfinite(doppler_hz) else np.nan
    observation["cn0_dbhz"] = cn0_dbhz if 0.0 < cn0_dbhz < np.inf else np.nan


@kernel
def _carrier_flags(signal: Record, t_ns: int, arc: Record) -> int:
    """An arc goes on if lock reaches back to its last carrier, in the same half-cycle state."""
    lock_s = signal["lock_s"]
    half_cycle = np.int64(signal["status"]) & (PARITY_KNOWN | signals.HALF_CYCLE_ADDED)
    reaches_back = 0.0 < (t_ns - arc["t_ns"]) * 1e-9 <= lock_s + 1e-3
    has_not_fallen = lock_s + _LOCK_STEP_S >= min(arc["lock_s"], _LONGEST_LOCK_S)
    flags = 0 if reaches_back and has_not_fallen and half_cycle == arc["half_cycle"] else SLIP
    arc["t_ns"], arc["lock_s"], arc["half_cycle"] = t_ns, lock_s, half_cycle
    return flags if half_cycle & PARITY_KNOWN else flags | HALF_CYCLE
