"""Keeps a node supplied with the part of ``baro.weather`` that lies around the platform."""

import io
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from drivers.files.weather import WeatherFiles
from fusion.baro.weather import WeatherField
from fusion.earth.time import to_ns
from fusion.errors import InputError
from fusion.solution import Event, Severity
from hil.config import Rig
from hil.node.node import Node, Place

_REACH_RAD = math.radians(0.5)
_BEHIND_NS, _AHEAD_NS = to_ns(600.0), to_ns(3600.0)
_ARRAYS = ("t_ns", "pressure_pa", "lat_rad", "lon_rad", "geopotential_m", "virtual_k")


class WeatherFeed:
    """Reads the next part when the platform is half way to the edge of the last.

    With ``background`` a thread reads, and a later ``tend`` hands the part over.
    """

    def __init__(self, paths: Sequence[str], background: bool) -> None:
        self._files = WeatherFiles(paths)
        self._thread = ThreadPoolExecutor(1, "weather") if background else None
        self._reading: Future[WeatherField] | None = None
        self._centre: Place | None = None
        self._failing = False
        if background:
            # Compile now: a thread that compiles would hold up the loop.
            two, one, cube = np.array([1e5, 9e4]), np.zeros(1), np.ones((1, 2, 1, 1))
            WeatherField(np.zeros(1, np.int64), two, one, one, cube, cube)

    def tend(self, node: Node, record: Callable[[bytes], None] | None = None) -> None:
        place = node.place
        try:
            if self._reading:
                if not self._reading.done():
                    return
                reading, self._reading = self._reading, None
                field = reading.result()
            elif place is None or (self._centre and _is_near(place, self._centre)):
                return
            else:
                self._centre = place
                if self._thread:
                    self._reading = self._thread.submit(self._read, place)
                    return
                field = self._read(place)
        except InputError as error:
            if not self._failing:
                message = f"baro.weather: {error}"
                node.publish([Event(None, "weather_unusable", Severity.WARNING, message)])
            self._failing = True
            return
        self._failing = False
        if record:
            record(encode(field))
        node.weather = field

    def _read(self, place: Place) -> WeatherField:
        t_ns, lat_rad, lon_rad = place
        east_rad = _reach_east_rad(lat_rad)
        return self._files.field(
            (lat_rad - _REACH_RAD, lat_rad + _REACH_RAD),
            (lon_rad - east_rad, lon_rad + east_rad),
            (t_ns - _BEHIND_NS, t_ns + _AHEAD_NS),
        )


def open_feed(rig: Rig, background: bool = False) -> WeatherFeed | None:
    """Open and check the rig's weather files, if it has any."""
    paths = rig.files["baro.weather"]
    return WeatherFeed(paths, background) if paths else None


def encode(field: WeatherField) -> bytes:
    """Give a part as a NumPy ``.npz``, which keeps every bit."""
    np.savez(out := io.BytesIO(), **{name: getattr(field, name) for name in _ARRAYS})
    return out.getvalue()


def decode(data: bytes) -> WeatherField:
    with np.load(io.BytesIO(data)) as arrays:
        return WeatherField(*(arrays[name] for name in _ARRAYS))


def _reach_east_rad(lat_rad: float) -> float:
    return min(_REACH_RAD / math.cos(lat_rad), math.pi)


def _is_near(place: Place, centre: Place) -> bool:
    east_rad = math.remainder(place.lon_rad - centre.lon_rad, math.tau)
    return (
        -_BEHIND_NS < 2 * (place.t_ns - centre.t_ns) < _AHEAD_NS
        and 2 * abs(place.lat_rad - centre.lat_rad) < _REACH_RAD
        and 2 * abs(east_rad) < _reach_east_rad(centre.lat_rad)
    )
