"""Measurements to binary logs, as an OEM7 would send them."""

import numpy as np

from drivers.navdata import encode, inav
from drivers.novatel import signals
from drivers.novatel.frames import TIME_FINE_STEERING, TIME_OF_SATELLITE, Frame, join
from drivers.novatel.logs import LAYOUTS, Fields, Log
from drivers.novatel.ranges import SIGNAL_DTYPE
from fusion.earth.time import NS_PER_S, WEEK_NS, to_week
from fusion.errors import InputError
from fusion.gnss.signals import SPEED_OF_LIGHT_MPS, SYSTEM_STRIDE, System, satellite_name, system_of
from fusion.measurements import EPHEMERIS_DTYPE, HALF_CYCLE, SLIP, GnssEpoch, Klobuchar, NavMessage
from fusion.numerics.arrays import Record, Records

_PHASE_LOCK_LOOP = 4
_FIRST_LOCK_NS = 1000 * NS_PER_S
_NO_SISA = 255
_MS_NS = 1_000_000


class NovatelEncoder(encode.ReceiverEncoder):
    """Gives RANGE, RAWEPHEM, QZSSRAWEPHEM, GALEPHEMERIS and IONUTC, and no other orbits."""

    def __init__(self) -> None:
        self._locked_ns: dict[tuple[int, int], int] = {}
        """When each signal locked, which tells of slips."""

    def _epoch(self, epoch: GnssEpoch) -> bytes:
        # A header holds whole milliseconds; the rest becomes an offset of the receiver's clock.
        self._t_ns = (int(epoch.t_receiver_ns) + _MS_NS // 2) // _MS_NS * _MS_NS
        offset_s = (self._t_ns - int(epoch.t_receiver_ns)) / NS_PER_S
        observations = epoch.observations
        rows = self._identified(observations)
        range_m = observations["pseudorange_m"] + offset_s * SPEED_OF_LIGHT_MPS
        cycles = observations["carrier_cycles"] + offset_s * observations["frequency_hz"]
        rows["pseudorange_m"], rows["adr_cycles"] = np.nan_to_num(range_m), np.nan_to_num(-cycles)
        rows["pseudorange_sigma_m"], rows["adr_sigma_cycles"] = 0.3, 0.01
        for name in ("doppler_hz", "cn0_dbhz"):
            rows[name] = np.nan_to_num(observations[name])
        rows["status"] |= (
            signals.CODE_LOCK * np.isfinite(range_m)
            + signals.PHASE_LOCK * (np.isfinite(cycles) | np.isfinite(observations["doppler_hz"]))
            + signals.PARITY_KNOWN * (observations["flags"] & HALF_CYCLE == 0)
        ).astype(np.uint32)
        body = len(rows).to_bytes(4, "little") + rows.tobytes()
        return join(Frame(Log.RANGE, self._t_ns, TIME_FINE_STEERING, 1, body))

    def _identified(self, observations: Records) -> Records:
        """Start the rows with NovAtel's names for their signals, and their lock times."""
        rows = np.zeros(len(observations), SIGNAL_DTYPE)
        for row, observation in zip(rows, observations.tolist(), strict=True):
            sat, band, attribute, flags, frequency_hz, *_ = observation
            system, kind = system_of(sat), _signal_type(sat, band, attribute)
            system_id = signals.SYSTEMS.index(system)
            row["prn"] = _prn(sat)
            row["status"] = (
                system_id << signals.SYSTEM_SHIFT | kind << signals.SIGNAL_SHIFT | _PHASE_LOCK_LOOP
            )
            if system is System.GLONASS:
                carriers_hz = signals.CARRIERS_HZ[system_id, kind]
                row["channel"] = np.nanargmin(abs(carriers_hz - frequency_hz))
            if flags & SLIP:
                self._locked_ns[sat, kind] = self._t_ns
            locked_ns = self._locked_ns.setdefault((sat, kind), self._t_ns - _FIRST_LOCK_NS)
            row["lock_s"] = max(self._t_ns - locked_ns, 0) / NS_PER_S
        return rows

    def _ephemeris(self, record: Record) -> bytes:
        sat = int(record["sat"])
        self._t_ns = self._t_ns or int(record["sent_ns"] or record["toe_ns"])
        week, toe_s = to_week(record["toe_ns"])
        log: Fields = {"prn": _prn(sat), "week": week, "toe_s": round(toe_s)}
        if record["message"] == NavMessage.LNAV:
            subframes = [bits.to_bytes(30) for bits in encode.lnav_ephemeris(record)]
            log |= dict(zip(("first", "second", "third"), subframes, strict=True))
            is_gps = system_of(sat) is System.GPS
            return self._log(Log.RAWEPHEM if is_gps else Log.QZSSRAWEPHEM, log)
        if record["message"] in (NavMessage.INAV, NavMessage.FNAV):
            return self._log(Log.GALEPHEMERIS, _galileo(record) | log, int(record["sent_ns"]))
        return b""

    def _ionosphere_and_utc(self, coefficients: Klobuchar) -> bytes:
        leap_s = self._leap_seconds()
        log: Fields = {"leap_s": leap_s, "future_leap_s": leap_s, "leap_day": 7}
        log["utc_week"] = log["leap_week"] = self._t_ns // WEEK_NS
        for k in range(4):
            log |= {f"alpha{k}": coefficients.alpha[k], f"beta{k}": coefficients.beta[k]}
        return self._log(Log.IONUTC, log)

    def _log(self, log_id: Log, fields: Fields, t_ns: int = 0) -> bytes:
        body = LAYOUTS[log_id].pack(fields)
        return join(Frame(log_id, t_ns or self._t_ns, TIME_OF_SATELLITE, 1, body))


def _prn(sat: int) -> int:
    return sat % SYSTEM_STRIDE + signals.PRN_OFFSETS[system_of(sat)]


def _signal_type(sat: int, band: int, attribute: int) -> int:
    """A code that NovAtel lacks takes another of its band."""
    codes = signals.RINEX_CODES[system_of(sat)]
    kinds = [kind for kind, code in codes.items() if int(code[0]) == band]
    if not kinds or _prn(sat) not in signals.PRNS[system_of(sat)]:
        raise InputError(f"NovAtel logs have no band {band} of {satellite_name(sat)}")
    return next((kind for kind in kinds if ord(codes[kind][1]) == attribute), kinds[0])


def _galileo(record: Record) -> Fields:
    log: Fields = {name: record[name] for name in EPHEMERIS_DTYPE.names or ()}
    log["toc_s"] = round(to_week(record["toc_ns"])[1])
    log |= {f"fnav_{name}": log[name] for name in ("toc_s", "af0_s", "af1_sps", "af2_sps2")}
    log["has_inav" if record["message"] == NavMessage.INAV else "has_fnav"] = 1
    log["bgd_e5a_s"], log["bgd_e5b_s"] = record["group_delay_s"]
    for shift, signal in ((0, "e1b"), (3, "e5a"), (6, "e5b")):
        log[f"{signal}_health"], log[f"{signal}_invalid"] = divmod(log["health"] >> shift & 7, 2)
    covering = (k for k, sisa_m in enumerate(inav.SISA_M) if 0 <= record["accuracy_m"] <= sisa_m)
    log["sisa"] = next(covering, _NO_SISA)
    return log
