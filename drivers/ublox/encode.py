"""Measurements to UBX, as a receiver would send them: RXM-RAWX and RXM-SFRBX."""

import struct
from collections.abc import Sequence

import numpy as np

from drivers.checksums import as_array, fletcher8
from drivers.navdata import encode, inav
from drivers.ublox import rawx
from drivers.ublox.frames import SYNC, Message
from drivers.ublox.signals import ATTRIBUTES, BANDS, GNSS_IDS, SATELLITES, SIGNAL_ID_COUNT
from fusion.earth.time import to_week
from fusion.errors import InputError
from fusion.gnss import signals
from fusion.measurements import HALF_CYCLE, SLIP, GnssEpoch, Klobuchar, NavMessage
from fusion.numerics.arrays import Ints, Record, Records

_LONGEST_LOCK_MS = 64_500
_SFRBX_HEADER = struct.Struct("<BBBxBxBx")
"""gnssId, svId, sigId, word count, version."""
_E1B_SIGNAL_ID = 1
# The codes of 0.32 m, 0.008 cycles and 0.064 Hz. RTKLIB drops a carrier whose code is large.
_SIGMA_CODES = {"pseudorange_sigma": 5, "carrier_sigma": 2, "doppler_sigma": 5}


def _tables() -> tuple[Ints, Ints, Ints]:
    gnss_ids, sv_ids = np.zeros((2, signals.SATELLITE_COUNT), np.int64)
    for gnss_id, sv_id in zip(*np.nonzero(SATELLITES), strict=True):
        gnss_ids[SATELLITES[gnss_id, sv_id]], sv_ids[SATELLITES[gnss_id, sv_id]] = gnss_id, sv_id
    signal_ids = np.full((len(BANDS), 10, 256), -1)
    known = list(zip(*np.nonzero(BANDS), strict=True))[::-1]
    for gnss_id, signal_id in known:
        signal_ids[gnss_id, BANDS[gnss_id, signal_id]] = signal_id
    for gnss_id, signal_id in known:
        signal_ids[gnss_id, BANDS[gnss_id, signal_id], ATTRIBUTES[gnss_id, signal_id]] = signal_id
    return gnss_ids, sv_ids, signal_ids


# By satellite; and by gnssId, band and attribute, where a code that u-blox lacks takes its band's.
_GNSS_IDS, _SV_IDS, _SIGNAL_IDS = _tables()


def frame(message: int, payload: bytes) -> bytes:
    """Wrap a payload; ``message`` is class and id as one number."""
    body = message.to_bytes(2) + len(payload).to_bytes(2, "little") + payload
    return SYNC + body + int(fletcher8(as_array(body), 0, len(body))).to_bytes(2, "little")


class UbloxEncoder(encode.ReceiverEncoder):
    """It keeps each signal's lock time, which tells of slips. F/NAV records give nothing."""

    def __init__(self) -> None:
        self._lock_ms = np.full((signals.SATELLITE_COUNT, SIGNAL_ID_COUNT), _LONGEST_LOCK_MS)
        self._carrier_ms = np.zeros_like(self._lock_ms)
        self._gps_sat = signals.satellite(signals.System.GPS, 1)
        self._galileo_issues: dict[int, int] = {}

    def _ionosphere_and_utc(self, coefficients: Klobuchar) -> bytes:
        page = encode.lnav_ionosphere(coefficients, self._leap_seconds(), self._t_ns)
        return _lnav_frame(self._gps_sat, page)

    def _epoch(self, epoch: GnssEpoch) -> bytes:
        self._t_ns, observations = int(epoch.t_receiver_ns), epoch.observations
        rows = _identified(observations)
        for name in ("pseudorange_m", "carrier_cycles"):
            rows[name] = np.where(np.isnan(observations[name]), 0.0, observations[name])
        rows["doppler_hz"] = observations["doppler_hz"]
        rows["cn0_dbhz"] = np.fmin(np.fmax(observations["cn0_dbhz"], 0), 255).round()
        for name, code in _SIGMA_CODES.items():
            rows[name] = code
        has_carrier = rows["carrier_cycles"] != 0
        resolved = has_carrier & (observations["flags"] & HALF_CYCLE == 0)
        rows["tracking"] = (
            rawx.PSEUDORANGE_VALID * (rows["pseudorange_m"] != 0)
            + rawx.CARRIER_VALID * has_carrier
            + rawx.HALF_CYCLE_RESOLVED * resolved
        )
        rows["lock_ms"][has_carrier] = self._count_lock(
            observations[has_carrier], rows["signal_id"][has_carrier]
        )
        week, tow_s = to_week(self._t_ns)
        status = rawx.LEAP_SECONDS_KNOWN | rawx.CLOCK_RESET * bool(epoch.clock_reset)
        header = rawx.HEADER.pack(tow_s, week, self._leap_seconds(), len(rows), status, 1)
        return frame(Message.RXM_RAWX, header + rows.tobytes())

    def _count_lock(self, observations: Records, signal_ids: Ints) -> Ints:
        arcs, now_ms = (observations["sat"], signal_ids), self._t_ns // 1_000_000
        lock_ms = np.clip(
            self._lock_ms[arcs] + now_ms - self._carrier_ms[arcs], 0, _LONGEST_LOCK_MS
        )
        lock_ms[observations["flags"] & SLIP != 0] = 0
        self._lock_ms[arcs], self._carrier_ms[arcs] = lock_ms, now_ms
        return np.asarray(lock_ms)

    def _ephemeris(self, record: Record) -> bytes:
        sat = int(record["sat"])
        self._t_ns = self._t_ns or int(record["sent_ns"])
        if record["message"] == NavMessage.LNAV:
            if sat // signals.SYSTEM_STRIDE == signals.System.GPS:
                self._gps_sat = sat
            return b"".join(_lnav_frame(sat, bits) for bits in encode.lnav_ephemeris(record))
        if record["message"] != NavMessage.INAV:
            return b""
        words, issue = encode.inav_ephemeris(record), int(record["iode"])
        # Word 5 has the date but no issue: unless it leads, a new set takes the old one's date.
        if self._galileo_issues.get(sat, issue) != issue:
            words.insert(0, words[-1])
        self._galileo_issues[sat] = issue
        # RTKLIB 2.4.3 takes no ephemeris from a satellite until it has had its word 6.
        words.insert(0, encode.inav_utc(self._leap_seconds(), self._t_ns))
        return b"".join(_inav_frame(sat, word) for word in words)


def _identified(observations: Records) -> Records:
    """Start the rows of an epoch with u-blox's names for their signals."""
    sats, bands = observations["sat"], observations["band"]
    signal_ids = _SIGNAL_IDS[_GNSS_IDS[sats], bands, observations["attribute"]]
    for row in np.flatnonzero((signal_ids < 0) | (_SV_IDS[sats] == 0)):
        raise InputError(
            f"UBX has no band {bands[row]} of {signals.satellite_name(int(sats[row]))}"
        )
    rows = np.zeros(len(observations), rawx.SIGNAL_DTYPE)
    rows["gnss_id"], rows["sv_id"] = _GNSS_IDS[sats], _SV_IDS[sats]
    rows["signal_id"] = signal_ids
    for row in np.flatnonzero(rows["gnss_id"] == GNSS_IDS[signals.System.GLONASS]):
        lowest_hz, next_hz = (signals.glonass_carrier_hz(int(bands[row]), k) for k in (-7, -6))
        above_hz = observations["frequency_hz"][row] - lowest_hz
        rows["frequency_id"][row] = round(above_hz / (next_hz - lowest_hz))
    return rows


def _lnav_frame(sat: int, subframe: int) -> bytes:
    words = encode.with_parity(subframe)
    # u-blox undoes the broadcast's inversion of a word on its parity too.
    upright = [word ^ 0x3F * (before & 1) for before, word in zip([0, *words], words, strict=False)]
    return _sfrbx(sat, 0, upright)


def _inav_frame(sat: int, word: int) -> bytes:
    even, odd = encode.inav_page(word)
    slots = (even << 128 - inav.EVEN_BITS).to_bytes(16) + (odd << 128 - inav.ODD_BITS).to_bytes(16)
    # Receivers send eight words or nine. RTKLIB 2.4.3 reads only nine.
    return _sfrbx(sat, _E1B_SIGNAL_ID, [*struct.unpack(">8I", slots), 0])


def _sfrbx(sat: int, signal_id: int, words: Sequence[int]) -> bytes:
    header = _SFRBX_HEADER.pack(_GNSS_IDS[sat], _SV_IDS[sat], signal_id, len(words), 2)
    return frame(Message.RXM_SFRBX, header + struct.pack(f"<{len(words)}I", *words))
