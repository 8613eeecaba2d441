"""A GBAS ground station: the epochs of one to four reference receivers in, message blocks out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from fusion.augmentation.base import SAME_EPOCH_NS
from fusion.augmentation.gbas import broadcast, messages, reference_receiver
from fusion.augmentation.gbas.consistency import Combined, by_system, combine
from fusion.augmentation.gbas.error_models import GAD
from fusion.augmentation.gbas.exclusions import Exclusions
from fusion.augmentation.gbas.ground_settings import GroundSettings
from fusion.augmentation.gbas.messages import Message, Type1, Type11
from fusion.augmentation.gbas.reference_receiver import LONG, SATS, SHORT, Stream
from fusion.augmentation.gbas.station_data import StationData
from fusion.augmentation.service import Context
from fusion.earth.time import to_ns
from fusion.earth.vectors import Vector, norm
from fusion.earth.wgs84 import SEMI_MAJOR_M, offset_n_m, to_llh
from fusion.errors import InputError
from fusion.events import EventLog
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.signals import SYSTEM_STRIDE, System, satellite_name
from fusion.measurements import Ephemerides, GnssEpoch, Klobuchar, Measurement, Station
from fusion.numerics.arrays import Records
from fusion.settings import Settings
from fusion.solution import Event, Severity
from fusion.tuning import resolve
from fusion.warm_up import warm_up_run

FRAME_NS = to_ns(0.5)
_STATION_DATA_NS = to_ns(10.0)
_SHIFT_TIME_S = 600.0
_FARTHEST_RECEIVER_M = 5000.0
_WARM_UP_MEASUREMENTS = 10
_IS_GALILEO = np.arange(SATS) // SYSTEM_STRIDE == System.GALILEO


class GroundStation:
    """Owns no port or clock: the same epochs give the same blocks.

    Parameters
    ----------
    positions_ecef_m
        Each receiver's antenna; ``None`` takes it from the ``Station`` in that receiver's stream.
    """

    def __init__(
        self, positions_ecef_m: Sequence[Vector | None], settings: GroundSettings | None = None
    ) -> None:
        if not 1 <= len(positions_ecef_m) <= messages.MOST_RECEIVERS:
            count = len(positions_ecef_m)
            raise InputError(f"a ground station has 1 to 4 reference receivers, not {count}")
        self._settings = settings = settings or GroundSettings()
        self._log = EventLog()
        self.counters = self._log.counters
        self.names = [f"receiver {number + 1}" for number in range(len(positions_ecef_m))]
        self.data: StationData | None = None
        """Message 2, once a receiver's position has passed."""
        tuning = resolve(Settings())
        front_end = FrontEnd(tuning.settings, tuning.profile)
        self._ephemerides = front_end.ephemerides
        self._is_configured = [each is not None and any(each) for each in positions_ecef_m]
        self._receivers, self._position_journals = [], [EventLog() for _ in self.names]
        for index, position in enumerate(positions_ecef_m):
            context = Context(tuning, front_end, self._position_journals[index])
            receiver = reference_receiver.ReferenceReceiver(
                context, settings, f"receiver{index + 1}.position_ecef_m"
            )
            if position is not None:
                receiver.position.state(
                    (float(position[0]), float(position[1]), float(position[2]))
                )
            self._receivers.append(receiver)
        self._heard_ns = [0] * len(self.names)
        self._t_ns = 0
        self._start()

    def _start(self) -> None:
        settings = self._settings
        self._exclusions = Exclusions(settings.monitors, self.names, self._log)
        self._last_m = {
            each: np.full(SATS, np.nan)
            for each in reference_receiver.STREAMS[settings.station.service]
        }
        self._used = np.zeros((len(self.names), SATS), np.bool_)
        self._sent_ns = self._data_sent_ns = self._corrected_ns = 0
        self._is_lost = False

    def take(self, measurement: Measurement, receiver: int = 0) -> None:
        """Note an ephemeris, the ionosphere's model, or where a receiver says that it is."""
        match measurement:
            case Ephemerides():
                self._ephemerides.add(measurement.records)
            case Klobuchar():
                for each in self._receivers:
                    each.position.set_ionosphere(measurement)
            case Station() if not self._is_configured[receiver]:
                self._receivers[receiver].position.state(measurement.position_ecef_m)

    def process(self, epochs: Sequence[GnssEpoch | None]) -> list[bytes]:
        """Take one instant's epoch of each receiver that has one, and give the blocks to send.

        Every epoch is smoothed, but corrections go out at most twice a second.
        """
        times_ns = [int(epoch.t_receiver_ns) for epoch in epochs if epoch is not None]
        if not times_ns:
            return []
        self._t_ns = t_ns = max(times_ns)
        if t_ns - min(times_ns) > 2 * SAME_EPOCH_NS:
            raise ValueError("the epochs are not of one instant")
        places: list[Vector | None] = []
        for index, (receiver, epoch) in enumerate(zip(self._receivers, epochs, strict=True)):
            if epoch is not None:
                receiver.take(epoch)
                self._heard_ns[index] = t_ns
                self._pass_on_position_events(index)
            places.append(None if epoch is None else receiver.position.llh)
        self.counters["epochs"] += 1
        known = [llh for llh in places if llh is not None]
        is_due = len(known) >= self._exclusions.fewest and _frame(t_ns) != _frame(self._sent_ns)
        outgoing = self._messages(t_ns, places, known[0]) if is_due else []
        self._watch_service(t_ns)
        return [messages.encode(message) for message in outgoing]

    def _messages(
        self, t_ns: int, places: Sequence[Vector | None], first_llh: Vector
    ) -> list[Message]:
        if (back_ns := self._sent_ns - t_ns) > _STATION_DATA_NS:  # as a simulator's next run does
            message = f"time went back {1e-9 * back_ns:.0f} s: the station starts afresh"
            self._log.tell(t_ns, "time_jump", Severity.WARNING, message)
            self._start()
        self.data = data = self.data or self._first_data(first_llh)
        self._refuse_far_receivers(places, data)
        outgoing = self._corrections(t_ns, places, data)
        if not 0 <= t_ns - self._data_sent_ns < _STATION_DATA_NS - SAME_EPOCH_NS:
            outgoing, self._data_sent_ns = [data, *outgoing], t_ns
        self._sent_ns = t_ns
        self.counters["blocks"] += len(outgoing)
        if self._used.any():
            self.counters["frames"] += 1
            self._corrected_ns = t_ns
        return outgoing

    def _watch_service(self, t_ns: int) -> None:
        if self._is_lost and t_ns == self._corrected_ns:
            self._is_lost = False
            self._log.tell(t_ns, "service_back", Severity.INFO, "corrections go out again")
        elif 0 < self._corrected_ns < t_ns - _STATION_DATA_NS and not self._is_lost:
            self._is_lost = True
            message = f"no satellite can be corrected; {self.state()}"
            self._log.tell(t_ns, "service_lost", Severity.WARNING, message)

    def events(self) -> list[Event]:
        """Give what has happened since the last call."""
        return [each for each in self._log.take() if isinstance(each, Event)]

    def status(self) -> dict[str, Any]:
        """Give the satellites that were last corrected, and the state of each receiver."""
        is_fresh = self._t_ns - self._sent_ns < _STATION_DATA_NS
        used = self._used & is_fresh
        counts = enumerate(used.sum(axis=1).tolist())
        return {
            "satellites": [satellite_name(int(sat)) for sat in np.flatnonzero(used.any(axis=0))],
            "receivers": {self.names[i]: self._state_of(i, count) for i, count in counts},
        }

    def state(self) -> str:
        """Give the receivers' states as one line."""
        return "; ".join(f"{name}: {state}" for name, state in self.status()["receivers"].items())

    def _state_of(self, index: int, satellites: int) -> str:
        position = self._receivers[index].position
        if satellites:
            return f"used on {satellites} satellites"
        if not self._heard_ns[index] or self._t_ns - self._heard_ns[index] > _STATION_DATA_NS:
            return "waiting for observations"
        if self._ephemerides.span_ns() is None:
            return "waiting for ephemerides, from a stream or from a navigation file"
        if position.llh is None:
            return f"waiting for {position.waiting}"
        if self._exclusions.excluded_receivers(self._t_ns)[index]:
            return "excluded"
        shared = ", settled and shared with another receiver" if len(self.names) > 1 else ""
        return f"waiting for GPS L1 or Galileo E1 with carrier{shared}"

    def _pass_on_position_events(self, index: int) -> None:
        for event in self._position_journals[index].take():
            if isinstance(event, Event):
                name = self.names[index]
                details = {**event.details, "receiver": name}
                told = replace(event, message=f"{name}: {event.message}", details=details)
                self._log.outputs.append(told)

    def _first_data(self, first_llh: Vector) -> StationData:
        stated_e = self._settings.station.reference_ecef_m
        llh = to_llh(stated_e) if stated_e else first_llh
        self._refuse_if_far(llh, first_llh, "the reference point and a receiver")
        return broadcast.station_data(self._settings, len(self.names), llh)

    def _refuse_far_receivers(self, places: Sequence[Vector | None], data: StationData) -> None:
        for name, llh in zip(self.names, places, strict=True):
            if llh is not None:
                self._refuse_if_far(data.reference_llh, llh, f"the reference point and {name}")

    @staticmethod
    def _refuse_if_far(reference_llh: Vector, llh: Vector, both: str) -> None:
        """An aircraft's sigmas count its distance from the reference point alone."""
        if (distance_m := norm(offset_n_m(llh, reference_llh))) > _FARTHEST_RECEIVER_M:
            raise InputError(
                f"{both} are {distance_m / 1e3:.1f} km apart; a station's antennas must be within "
                f"{_FARTHEST_RECEIVER_M / 1e3:g} km of station.reference_ecef_m, or of the first"
            )

    def _corrections(
        self, t_ns: int, places: Sequence[Vector | None], data: StationData
    ) -> list[Message]:
        outgoing: list[Message] = []
        table, z_count = self._ephemerides.current(t_ns)[0], messages.z_count_of(t_ns)
        exclusions, p = self._exclusions, self._settings.station.ephemeris_decorrelation
        for stream in self._last_m:
            channels = self._channels(stream, places, data)
            tracked = np.isfinite(channels["prc_m"])
            shared_m = GAD[data.accuracy].shared_m * stream.noise_factor
            if stream is LONG:
                rates_mps = np.array([each.divergence_mps for each in self._receivers])
                exclusions.watch_divergence(t_ns, rates_mps, tracked)
            if stream is SHORT:  # Message 11 has no B-values, so it takes message 1's receivers.
                combined = combine(channels, self._used, exclusions.fewest, shared_m)
            else:
                combined = exclusions.passing(
                    t_ns, channels, shared_m, stream != reference_receiver.IONOSPHERE_FREE
                )
            combined = self._as_broadcast(stream, combined, t_ns)
            if stream is LONG:
                self._used = combined.used
                exclusions.tell_returns(t_ns, combined.used)
            if not tracked.any():
                continue
            if stream is SHORT:
                for long in [each for each in outgoing if isinstance(each, Type1)]:
                    rows = broadcast.type11_rows(combined, long.measurements)
                    outgoing.append(Type11(data.station, z_count, rows, stream.kind, long.link, p))
                continue
            rows = broadcast.type1_rows(combined, tracked.any(axis=0), table)
            for part, link in broadcast.linked(rows):
                crc = messages.ephemeris_crc(table[part["sat"][0]])
                outgoing.append(Type1(data.station, z_count, part, stream.kind, link, p, crc))
        return outgoing

    def _channels(
        self, stream: Stream, places: Sequence[Vector | None], data: StationData
    ) -> Records:
        channels = np.stack([reference_receiver.no_channels()] * len(self._receivers))
        for index, (receiver, llh) in enumerate(zip(self._receivers, places, strict=True)):
            if llh is not None:
                channels[index] = receiver.channels(stream, llh, data)
        # Two clocks may stand on either side of a change of ephemeris.
        issues = self._ephemerides.current(self._t_ns)[0]["iode"][:SATS]
        channels["prc_m"][channels["iode"] != issues] = np.nan
        return channels

    def _as_broadcast(self, stream: Stream, combined: Combined, t_ns: int) -> Combined:
        last_m = self._last_m[stream]
        keep = math.exp(-1e-9 * (t_ns - self._sent_ns) / _SHIFT_TIME_S)
        for before_m, now_m in zip(by_system(last_m), by_system(combined.prc_m), strict=True):
            before_m[:] = broadcast.continued_m(now_m, before_m, min(keep, 1.0))
        # I/NAV and F/NAV share an issue of data but not a clock, and an aircraft may have either.
        clock_m = _IS_GALILEO * self._settings.station.galileo_clock_sigma_m
        return combined._replace(prc_m=last_m.copy(), sigma_m=np.hypot(combined.sigma_m, clock_m))


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, before a port opens."""
    station = GroundStation([(SEMI_MAJOR_M, 0.0, 0.0)])
    for measurement in islice(warm_up_run(Settings())[1], _WARM_UP_MEASUREMENTS):
        if isinstance(measurement, GnssEpoch):
            station.process([measurement])
        else:
            station.take(measurement)


def _frame(t_ns: int) -> int:
    return (t_ns + SAME_EPOCH_NS) // FRAME_NS
