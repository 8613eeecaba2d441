"""Everything that satellites broadcast: ephemerides, raw subframes, IONUTC and SBAS frames."""

import math
from collections import Counter

from drivers.checksums import as_array, crc24q
from drivers.navdata import lnav
from drivers.navdata.collector import Collector
from drivers.novatel.ephemerides import DECODERS
from drivers.novatel.frames import Frame
from drivers.novatel.logs import LAYOUTS, Fields, Log
from drivers.novatel.signals import PRN_OFFSETS, PRNS, satellite_of
from fusion.earth.time import WEEK_NS
from fusion.gnss.signals import System
from fusion.measurements import EPHEMERIS_DTYPE, Ephemerides, Klobuchar, Measurement, SbasFrame
from fusion.numerics.arrays import Records

_SBAS_LOGS = (Log.RAWWAASFRAME, Log.RAWSBASFRAME, Log.RAWSBASFRAME2)
_SBAS_L1 = 1
_CONTENT = [name for name in EPHEMERIS_DTYPE.names or () if name != "sent_ns"]
_SBAS_SPARE_BITS, _FNAV_SPARE_BITS, _CRC_BITS = 6, 2, 24


class NavigationDecoder:
    """Gives each item when it is new or has changed, dated by its own log."""

    def __init__(self, counters: Counter[str], errors: Counter[str]) -> None:
        self._counters, self._errors = counters, errors
        self._collector = Collector(counters, errors)
        self._given: dict[tuple[int, int], bytes] = {}
        self._bodies: dict[tuple[int, bytes], bytes] = {}
        self._klobuchar: Klobuchar | None = None

    def decode(self, frame: Frame) -> list[Measurement]:
        """Raises ``ValueError`` or ``struct.error`` for a log whose values are impossible."""
        log_id, t_ns, _, _, body = frame
        key = log_id, body[:2]  # every whole ephemeris starts with its PRN
        if self._bodies.get(key) == body:
            return []
        log = LAYOUTS[log_id].unpack(body)
        if not all(math.isfinite(value) for value in log.values() if isinstance(value, float)):
            raise ValueError("not a number")
        if log_id in DECODERS:
            if records := DECODERS[log_id](log, t_ns):
                self._bodies[key] = body
            return [Ephemerides(record) for record in records if self._is_news(record)]
        if log_id == Log.IONUTC:
            return self._ionosphere_and_utc(log, t_ns)
        if t_ns < WEEK_NS:
            self._counters["subframes_without_time"] += 1
            return []
        if log_id in _SBAS_LOGS:
            return self._sbas(log, t_ns)
        return self._subframes(log_id, log, t_ns)

    def _is_news(self, record: Records) -> bool:
        key = int(record["sat"][0]), int(record["message"][0])
        content = b"".join(record[name].tobytes() for name in _CONTENT)
        if self._given.get(key) == content:
            return False
        self._given[key] = content
        self._counters["ephemerides"] += 1
        return True

    def _ionosphere_and_utc(self, log: Fields, t_ns: int) -> list[Measurement]:
        measurements: list[Measurement] = []
        coefficients = lnav.klobuchar(log)
        # A receiver that has not had the page yet sends zeros.
        if any(coefficients.beta) and coefficients != self._klobuchar:
            self._klobuchar = coefficients
            measurements.append(coefficients)
        if t_ns >= WEEK_NS and log["leap_s"] > 0:
            measurements += self._collector.advance(t_ns, lnav.leap_seconds(log, t_ns))
        return measurements

    def _sbas(self, log: Fields, t_ns: int) -> list[Measurement]:
        if log["prn"] not in PRNS[System.SBAS] or log.get("signal", _SBAS_L1) != _SBAS_L1:
            self._counters["undecoded_subframes"] += 1
            return []
        self._counters["sbas_frames"] += 1
        bits = _with_crc(log["bits"], _SBAS_SPARE_BITS)
        return [SbasFrame(t_ns, satellite_of(System.SBAS, log["prn"]), bits)]

    def _subframes(self, log_id: int, log: Fields, t_ns: int) -> list[Measurement]:
        collector = self._collector
        if log_id == Log.GLORAWSTRING and log["slot"] == 0:  # not yet known
            self._counters["undecoded_subframes"] += 1
            return []
        sat = _satellite(log_id, log)
        out = collector.advance(t_ns)
        for part in log.get("rows", [log]):
            bits = int.from_bytes(part["bits"])
            match log_id:
                case Log.RAWGPSSUBFRAME | Log.QZSSRAWSUBFRAME:
                    out += collector.add_lnav(sat, bits)
                case Log.GALINAVRAWWORD | Log.GALINAVRAWEPHEMERIS:
                    out += collector.add_inav(sat, bits)
                case Log.GALFNAVRAWPAGE:
                    out += collector.add_fnav(sat, _with_crc(part["bits"], _FNAV_SPARE_BITS))
                case Log.BDSRAWNAVSUBFRAME:
                    out += collector.add_beidou(sat, bits)
                case _:
                    channel = log["channel_7"] - 7 if "channel_7" in log else log["channel"]
                    out += collector.add_glonass(sat, channel, bits)
        return out


_SYSTEMS: dict[int, System] = {
    Log.RAWGPSSUBFRAME: System.GPS,
    Log.QZSSRAWSUBFRAME: System.QZSS,
    Log.GALINAVRAWWORD: System.GALILEO,
    Log.GALINAVRAWEPHEMERIS: System.GALILEO,
    Log.GALFNAVRAWPAGE: System.GALILEO,
    Log.BDSRAWNAVSUBFRAME: System.BEIDOU,
    Log.GLORAWSTRING: System.GLONASS,
    Log.GLORAWEPHEM: System.GLONASS,
}


def _satellite(log_id: int, log: Fields) -> int:
    prn = log["slot"] + PRN_OFFSETS[System.GLONASS] if "slot" in log else log["prn"]
    return satellite_of(_SYSTEMS[log_id], prn)


def _with_crc(data: bytes, spare_bits: int) -> int:
    """Put back the CRC-24Q that the receiver checked and removed."""
    bits = int.from_bytes(data) >> spare_bits
    return bits << _CRC_BITS | int(crc24q(as_array(bits.to_bytes(len(data))), 0, len(data)))
