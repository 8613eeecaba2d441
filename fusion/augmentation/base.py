"""A base receiver's recent epochs, modelled with the very ephemerides that the rover uses."""

from collections import deque
from dataclasses import dataclass, replace

from fusion.augmentation.base_position import BasePosition
from fusion.augmentation.service import Context
from fusion.earth.time import to_ns
from fusion.earth.vectors import ZERO, Vector
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.ranges import locate_satellites
from fusion.measurements import BaseEpoch, GnssEpoch, Klobuchar, Measurement, Station
from fusion.numerics.arrays import Records, copied
from fusion.profiles import PROFILES
from fusion.settings import Settings

SAME_EPOCH_NS = to_ns(0.03)
"""Two receivers' clocks may put one epoch this far apart."""
_RATE_SPAN_NS = to_ns(4.9)
_MOST_WAITING = 128
_MASK_DEG = 2.0


@dataclass(slots=True)
class Held:
    """One of the base's epochs."""

    epoch: GnssEpoch
    smoothed: Records
    modelled_with: tuple[int, Vector] | None = None
    ranges: Records | None = None


class Base:
    """Epochs wait here until the rover's time has reached them."""

    def __init__(self, context: Context) -> None:
        settings = context.tuning.settings.corrections
        key = "corrections.base_position_ecef_m"
        self.position = BasePosition(context, key, settings.base_tolerance_m)
        x_m, y_m, z_m = settings.base_position_ecef_m
        self.position.state((float(x_m), float(y_m), float(z_m)))
        self._is_configured = any(settings.base_position_ecef_m)
        self._profile = replace(
            PROFILES["static"],
            ionosphere="single",
            elevation_mask_deg=_MASK_DEG,
            smoothing_s=context.tuning.profile.smoothing_s,
        )
        self._ephemerides = context.front_end.ephemerides
        self._front_end = FrontEnd(Settings(), self._profile, self._ephemerides)
        self._waiting: deque[GnssEpoch] = deque(maxlen=_MOST_WAITING)
        self._held: deque[Held] = deque()
        self._station: Station | None = None

    @property
    def latest(self) -> Held | None:
        return self._held[-1] if self._held else None

    @property
    def earlier(self) -> Held:
        """An epoch some seconds before the latest, for rates; or the oldest that there is."""
        return self._held[0]

    @property
    def next_ns(self) -> int | None:
        """The time of an epoch that is still ahead of the rover."""
        return self._waiting[0].t_receiver_ns if self._waiting else None

    def take(self, measurement: Measurement) -> None:
        match measurement:
            case BaseEpoch():
                self._waiting.append(measurement.epoch)
            case Klobuchar():
                self.position.set_ionosphere(measurement)
            case Station():
                if self._station and measurement != self._station:
                    self._change_station()
                self._station = measurement
                if not self._is_configured:
                    self.position.state(measurement.position_ecef_m)

    def catch_up(self, rover_ns: int) -> None:
        """Take in the epochs up to the rover's. One that is wildly ahead holds none back."""
        due = [each for each in self._waiting if each.t_receiver_ns <= rover_ns + SAME_EPOCH_NS]
        if not due:
            return
        while self._waiting.popleft() is not due[-1]:
            pass
        for epoch in due:
            t_ns, held = epoch.t_receiver_ns, self._held
            if held and t_ns <= held[-1].epoch.t_receiver_ns:
                continue
            self.position.check(epoch)
            held.append(Held(epoch, self._front_end.smoothed(epoch)))
            while len(held) > 1 and t_ns - held[1].epoch.t_receiver_ns >= _RATE_SPAN_NS:
                held.popleft()

    def ranges(self, held: Held, rover_ns: int, llh: Vector) -> Records:
        """Give an epoch's ranges as seen from ``llh``, with the ionosphere left in them."""
        table, _ = self._ephemerides.current(rover_ns)
        model = self._ephemerides.revision, llh
        if held.ranges is None or held.modelled_with != model:
            held.modelled_with, held.ranges = model, copied(held.smoothed)
            held.ranges["ionosphere_factor"] = 0.0
            locate_satellites(held.ranges, table, held.epoch.t_receiver_ns)
            self._front_end.observe(held.ranges, llh, ZERO, held.epoch.t_receiver_ns)
        return held.ranges

    def _change_station(self) -> None:
        """A caster has handed over to another base: nothing of the last one carries on."""
        self._waiting.clear()
        self._held.clear()
        self.position.withdraw()
        self._front_end = FrontEnd(Settings(), self._profile, self._ephemerides)
