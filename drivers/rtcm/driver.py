"""The driver for RTCM 3: MSM4 to MSM7, ephemerides and the station's position."""

from collections import deque

import numpy as np

from drivers.driver import DateHint, FrameDriver
from drivers.rtcm import ephemerides, msm
from drivers.rtcm.frames import CRC_BYTES, HEADER_BYTES, is_msm, message_number, scan_rtcm3
from drivers.rtcm.week import DAY_NS, StreamClock
from fusion.earth.time import NS_PER_S, utc_to_gps
from fusion.gnss.signals import System
from fusion.measurements import Ephemerides, GnssEpoch, LeapSeconds, Measurement, Station
from fusion.numerics.arrays import Records

MAX_HELD_FRAMES = 20_000
_STATIONS, _SYSTEM_PARAMETERS = (1005, 1006), 1013
_GPS_EPOCH_MJD = 44_244
_NO_LEAP_SECONDS = 255


class RtcmDriver(FrameDriver):
    """A `drivers.driver.Driver` for RTCM 3, alone or among other traffic.

    Messages wait until the week is known. On a port the epochs among them are dropped, since late
    ones would upset the time sync.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name, scan_rtcm3)
        self._clock = StreamClock(self.counters)
        self._msm = msm.MsmDecoder(self.counters, self.errors)
        self._held: deque[bytes] = deque()
        self._payloads: dict[tuple[int, int], bytes] = {}
        self._records: dict[tuple[int, int], bytes] = {}
        """Both by message number and satellite: the last that was parsed, and given."""
        self._station: Station | None = None
        self._epoch = (0, 0)
        """Time and station."""
        self._parts: list[Records] = []
        self._systems: set[System] = set()
        self._closed = False
        self._ends_are_marked = True

    def use_hint(self, hint: DateHint) -> None:
        self._clock.hint = hint

    def finish(self) -> list[Measurement]:
        return super().finish() + self._release() + self._close()

    def _decode(self, frames: list[bytes]) -> list[Measurement]:
        return [item for frame in frames for item in self._take(frame)]

    def _take(self, frame: bytes) -> list[Measurement]:
        payload = frame[HEADER_BYTES:-CRC_BYTES]
        if self._clock.now_ns is not None:
            return self._decode_message(payload)
        number = message_number(payload)
        if is_msm(number) and len(payload) >= msm.HEADER_BYTES:
            header = msm.read_header(payload)
            if (tow_ns := self._clock.time_of_week_ns(header)) is not None:
                self._clock.advance(tow_ns, header.satellites())
            if self._clock.hint.is_live and self._clock.now_ns is None:
                self.counters["messages_without_week"] += 1
                return []
        elif number in ephemerides.MESSAGES:
            self._new_ephemeris(number, payload, count_errors=False)
        elif not is_msm(number):
            return self._decode_message(payload)
        self._held.append(payload)
        if self._clock.now_ns is not None:
            return self._release()
        return (
            self._decode_message(self._held.popleft()) if len(self._held) > MAX_HELD_FRAMES else []
        )

    def _release(self) -> list[Measurement]:
        held, self._held = self._held, deque()
        self._payloads.clear()
        # Ephemerides first: they give MSM4 its GLONASS channels, and the first epochs a fix.
        in_order = sorted(held, key=lambda payload: is_msm(message_number(payload)))
        return [
            item for payload in in_order for item in self._decode_message(payload, was_held=True)
        ]

    def _decode_message(self, payload: bytes, was_held: bool = False) -> list[Measurement]:
        number = message_number(payload)
        if is_msm(number):
            return self._add_msm(payload)
        if number in ephemerides.MESSAGES:
            return self._give_ephemeris(number, payload, was_held)
        if number in _STATIONS:
            return self._give_station(payload)
        if number == _SYSTEM_PARAMETERS:
            return self._give_leap_seconds(payload)
        self.counters["undecoded_messages"] += 1
        return []

    def _add_msm(self, payload: bytes) -> list[Measurement]:
        if len(payload) < msm.HEADER_BYTES:
            self.errors["malformed_msm"] += 1
            return []
        if self._clock.now_ns is None:
            self.counters["messages_without_week"] += 1
            return []
        header, corrections = msm.read_header(payload), self.counters["weeks_corrected"]
        tow_ns = self._clock.time_of_week_ns(header)
        if tow_ns is None or (t_ns := self._clock.advance(tow_ns, header.satellites())) is None:
            self.errors["malformed_msm"] += 1
            return []
        if self.counters["weeks_corrected"] != corrections:
            self._payloads.clear()

        measurements = []
        if (t_ns, header.station) != self._epoch:
            measurements = self._close()
            self._epoch, self._systems, self._closed = (t_ns, header.station), set(), False
        if header.level < 4:
            self.counters["undecoded_messages"] += 1
        elif self._closed:
            self.counters["messages_after_their_epoch"] += 1
            self._ends_are_marked &= header.system in self._systems
        else:
            self._systems.add(header.system)
            self._parts.append(self._msm.decode(header, payload, t_ns))
            if len(self._parts) > msm.MAX_MESSAGES_AN_EPOCH:
                return measurements + self._close()
        if self._ends_are_marked and self._parts and not header.more_follow:
            measurements += self._close()
        return measurements

    def _close(self) -> list[Measurement]:
        parts, self._parts, self._closed = self._parts, [], True
        if not sum(map(len, parts)):
            return []
        found = np.concatenate(parts, dtype=parts[0].dtype)
        signals = found["sat"].astype(int) << 16 | found["band"].astype(int) << 8
        _, first = np.unique(signals | found["attribute"], return_index=True)
        self.counters["epochs"] += 1
        return [GnssEpoch(self._epoch[0], found[first])]

    def _new_ephemeris(self, number: int, payload: bytes, count_errors: bool) -> Records | None:
        key = number, ephemerides.satellite_of(number, payload)
        if self._payloads.get(key) == payload:
            return None
        self._payloads[key] = payload
        fields = _parse(payload)
        record = ephemerides.decode(number, fields, self._clock) if fields else None
        if record is None:
            if count_errors:
                self.errors["implausible_ephemeris" if fields else "malformed_message"] += 1
        elif number != ephemerides.GLONASS or ephemerides.has_glonass_date(fields):
            self._clock.hear_ephemeris(key[1], int(record["toe_ns"][0]))
        return record

    def _give_ephemeris(self, number: int, payload: bytes, was_held: bool) -> list[Measurement]:
        if self._clock.now_ns is None:  # it was parsed on its way in, but not given
            self._payloads.pop((number, ephemerides.satellite_of(number, payload)), None)
        if (record := self._new_ephemeris(number, payload, count_errors=True)) is None:
            return []
        key = number, int(record["sat"][0])
        if number == ephemerides.GLONASS:
            self._msm.set_channel(key[1], int(record["channel"][0]))
        if not record["toe_ns"][0]:
            self.counters["ephemerides_without_time"] += 1
            return []
        if self._records.get(key) == record.tobytes():
            return []
        self._records[key] = record.tobytes()
        record["sent_ns"] = 0 if was_held else self._clock.now_ns or 0
        self.counters["ephemerides"] += 1
        return [Ephemerides(record)]

    def _give_station(self, payload: bytes) -> list[Measurement]:
        if not (fields := _parse(payload)):
            self.errors["malformed_message"] += 1
            return []
        position = fields["DF025"], fields["DF026"], fields["DF027"]
        known = self._station
        same = known and (known.id, known.position_ecef_m) == (fields["DF003"], position)
        height_m = fields.get("DF028", known.antenna_height_m if known and same else 0.0)
        self._station = Station(fields["DF003"], position, height_m)
        return [] if self._station == known else [self._station]

    def _give_leap_seconds(self, payload: bytes) -> list[Measurement]:
        if not (fields := _parse(payload)):
            self.errors["malformed_message"] += 1
            return []
        if (days := fields["DF051"] - _GPS_EPOCH_MJD) > 0:
            self._clock.hear_date(utc_to_gps(days * DAY_NS + fields["DF052"] * NS_PER_S))
        if fields["DF054"] in (0, _NO_LEAP_SECONDS, self._clock.stated_leap_s):
            return []
        self._clock.stated_leap_s = fields["DF054"]
        return [LeapSeconds(fields["DF054"])]


def _parse(payload: bytes) -> ephemerides.Fields:
    """Give a message's data fields by name; none if it is too short for them."""
    from pyrtcm import RTCMMessage, RTCMMessageError, RTCMTypeError

    try:
        return vars(RTCMMessage(payload))
    except (RTCMMessageError, RTCMTypeError):
        return {}


def warm_up() -> None:
    """Compile the kernels and import pyrtcm before a port opens."""
    RtcmDriver("warm-up").feed(b"\0")
    _parse(b"\x3e\xd0")
