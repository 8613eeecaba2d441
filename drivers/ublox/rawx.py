"""RXM-RAWX: an epoch of pseudoranges, carrier phases and Dopplers."""

import struct
from collections import Counter

import numpy as np

from drivers.ublox.signals import ATTRIBUTES, BANDS, SIGNAL_ID_COUNT, satellite_of
from fusion.earth.time import NS_PER_S, WEEK_NS, WEEK_S, from_week
from fusion.gnss import signals
from fusion.measurements import HALF_CYCLE, OBSERVATION_DTYPE, SLIP, GnssEpoch
from fusion.numerics.arrays import Record, Records
from fusion.numerics.compiled import kernel

HEADER = struct.Struct("<dHbBBB2x")
"""Time of week, week, leap seconds, signal count, status, version."""
LEAP_SECONDS_KNOWN, CLOCK_RESET = 1, 2

SIGNAL_DTYPE = np.dtype(
    [
        ("pseudorange_m", "<f8"),
        ("carrier_cycles", "<f8"),
        ("doppler_hz", "<f4"),
        ("gnss_id", "u1"),
        ("sv_id", "u1"),
        ("signal_id", "u1"),
        ("frequency_id", "u1"),  # GLONASS channel + 7
        ("lock_ms", "<u2"),
        ("cn0_dbhz", "u1"),
        ("pseudorange_sigma", "u1"),
        ("carrier_sigma", "u1"),
        ("doppler_sigma", "u1"),
        ("tracking", "u1"),
        ("reserved", "u1"),
    ]
)
PSEUDORANGE_VALID, CARRIER_VALID, HALF_CYCLE_RESOLVED, HALF_CYCLE_SUBTRACTED = 1, 2, 4, 8

# A signal at its last valid carrier phase.
_ARC_DTYPE = np.dtype([("t_ns", np.int64), ("lock_ms", np.int64), ("half_cycle", np.int64)])
_GLONASS_HZ = np.array(
    [[signals.glonass_carrier_hz(band, k) for k in range(-7, 7)] for band in (1, 2)]
)
_SKIP_REASONS = ("unknown_satellite", "unknown_signal", "unknown_glonass_channel")
_WEEK_LAG_NS = 600 * NS_PER_S
LAST_WEEK = 9999  # later weeks are nonsense, and soon overflow 64 bits of nanoseconds


class RawxDecoder:
    """Decodes successive payloads; it remembers each signal's lock, to flag slips."""

    def __init__(self, counters: Counter[str], errors: Counter[str]) -> None:
        self.leap_seconds: int | None = None
        """GPS minus UTC, if the latest epoch stated it as known."""
        self._counters = counters
        self._errors = errors
        self._arcs = np.zeros((signals.SATELLITE_COUNT, SIGNAL_ID_COUNT), _ARC_DTYPE)
        self._last_ns = 0

    def decode(self, payload: bytes) -> GnssEpoch | None:
        """Give the epoch, or count why there is none."""
        if len(payload) < HEADER.size:
            self._errors["malformed_rawx"] += 1
            return None
        tow_s, week, leap_s, count, status, version = HEADER.unpack_from(payload)
        size = HEADER.size + count * SIGNAL_DTYPE.itemsize
        if len(payload) != size or not -1 < tow_s < 2 * WEEK_S or week > LAST_WEEK:
            self._errors["malformed_rawx"] += 1
            return None
        if week == 0:
            self._counters["epochs_without_time"] += 1
            return None
        self.leap_seconds = leap_s if status & LEAP_SECONDS_KNOWN else None
        stated_ns = from_week(week, tow_s)
        self._last_ns = t_ns = mend_week(stated_ns, self._last_ns)
        if t_ns != stated_ns:
            self._counters["weeks_mended"] += 1

        rows = np.frombuffer(payload, SIGNAL_DTYPE, count, HEADER.size)
        observations = np.zeros(count, OBSERVATION_DTYPE)
        kept, skipped = _convert(rows, version > 0, t_ns, self._arcs, observations)
        if kept < count:
            self._counters += Counter(dict(zip(_SKIP_REASONS, skipped, strict=True)))
        self._counters["epochs"] += 1
        return GnssEpoch(t_ns, observations[:kept], bool(status & CLOCK_RESET))


def mend_week(t_ns: int, last_ns: int) -> int:
    """Undo the step of a week that comes when week and time of week do not turn over together."""
    tow_ns = t_ns % WEEK_NS
    if tow_ns < _WEEK_LAG_NS and abs(t_ns + WEEK_NS - last_ns) < _WEEK_LAG_NS:
        return t_ns + WEEK_NS
    if WEEK_NS - tow_ns < _WEEK_LAG_NS and abs(t_ns - WEEK_NS - last_ns) < _WEEK_LAG_NS:
        return t_ns - WEEK_NS
    return t_ns


@kernel
def _convert(
    rows: Records, has_signal_ids: bool, t_ns: int, arcs: Records, observations: Records
) -> tuple[int, tuple[int, int, int]]:
    """Fill ``observations``; give their number, and a count for each of ``_SKIP_REASONS``."""
    kept = no_satellite = no_signal = no_channel = 0
    for i in range(len(rows)):
        signal = rows[i]
        gnss_id = int(np.int64(signal["gnss_id"]))
        signal_id = int(np.int64(signal["signal_id"])) if has_signal_ids else 0
        sat = satellite_of(gnss_id, int(np.int64(signal["sv_id"])))
        if sat == 0:
            no_satellite += 1
            continue
        if signal_id >= SIGNAL_ID_COUNT or BANDS[gnss_id, signal_id] == 0:
            no_signal += 1
            continue
        band = BANDS[gnss_id, signal_id]
        if sat // signals.SYSTEM_STRIDE != signals.System.GLONASS.value:
            frequency_hz = signals.BAND_HZ[sat // signals.SYSTEM_STRIDE, band]
        elif signal["frequency_id"] < _GLONASS_HZ.shape[1]:
            frequency_hz = _GLONASS_HZ[band - 1, signal["frequency_id"]]
        else:
            no_channel += 1
            continue
        observation = observations[kept]
        observation["sat"] = sat
        observation["band"] = band
        observation["attribute"] = ATTRIBUTES[gnss_id, signal_id]
        observation["frequency_hz"] = frequency_hz
        _copy_valid_values(signal, observation)
        if not np.isnan(observation["carrier_cycles"]):
            observation["flags"] = _carrier_flags(signal, t_ns, arcs[sat, signal_id])
        kept += 1
    return kept, (no_satellite, no_signal, no_channel)


@kernel
def _copy_valid_values(signal: Record, observation: Record) -> None:
    range_m, cycles = signal["pseudorange_m"], signal["carrier_cycles"]
    has_range = (signal["tracking"] & PSEUDORANGE_VALID) != 0 and 0.0 < range_m < np.inf
    has_carrier = (signal["tracking"] & CARRIER_VALID) != 0 and 0.0 < abs(cycles) < np.inf
    system, number = divmod(observation["sat"], signals.SYSTEM_STRIDE)
    if system == signals.System.BEIDOU.value and (number <= 5 or number >= 59):
        cycles += 0.5  # u-blox reports geostationary BeiDou half a cycle off
    observation["pseudorange_m"] = range_m if has_range else np.nan
    observation["carrier_cycles"] = cycles if has_carrier else np.nan
    doppler_hz = signal["doppler_hz"]
    observation["doppler_hz"] = doppler_hz if np.isfinite(doppler_hz) else np.nan
    observation["cn0_dbhz"] = signal["cn0_dbhz"] if signal["cn0_dbhz"] > 0 else np.nan


@kernel
def _carrier_flags(signal: Record, t_ns: int, arc: Record) -> int:
    """Compare a valid carrier with the signal's previous one, and only then remember it."""
    lock_ms = np.int64(signal["lock_ms"])
    half_cycle = signal["tracking"] & (HALF_CYCLE_RESOLVED | HALF_CYCLE_SUBTRACTED)
    # Lock must reach back to the previous carrier, or it was lost and regained unseen.
    elapsed_ms = (t_ns - arc["t_ns"]) // 1_000_000
    held = lock_ms > 0 and lock_ms >= arc["lock_ms"] and 0 <= elapsed_ms <= lock_ms
    flags = 0 if held and half_cycle == arc["half_cycle"] else SLIP
    arc["t_ns"] = t_ns
    arc["lock_ms"] = lock_ms
    arc["half_cycle"] = half_cycle
    return flags if half_cycle & HALF_CYCLE_RESOLVED else flags | HALF_CYCLE
