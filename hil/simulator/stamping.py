"""The stamps that a simulated sensor puts at the head of each line."""

import numpy as np

from drivers import readings
from fusion.earth.time import NS_PER_S, WEEK_S
from fusion.numerics.arrays import Floats, Ints
from hil.simulator.flight import Flight
from hil.simulator.scenario import Stamps

NAMES: dict[Stamps, tuple[str, ...]] = {
    "gps": ("gps_week", "gps_tow_s"),
    "pps": ("counter_us", "since_pps_us"),
    "counter": ("counter_us",),
    "none": (),
}
_WRAP_US = 2**32
_FIRST_US = _WRAP_US - 20_000_000  # so that every flight meets a wrap


def kind(flight: Flight, port: str) -> Stamps:
    return flight.scenario.imu.stamps if port == "imu" else flight.scenario.baro.stamps


def keys(flight: Flight, port: str) -> dict[str, object]:
    """Give the keys of ``[imu.columns]`` or ``[baro.columns]`` that read these stamps."""
    stamps = kind(flight, port)
    if stamps in ("gps", "none"):
        return {"time_scale": "none"} if stamps == "none" else {}
    columns = dict(zip(("counter", "since_pps"), NAMES[stamps], strict=False))
    return {**columns, "counter_wrap": _WRAP_US}


def cells(flight: Flight, port: str, t_ns: Ints) -> tuple[bytes, list[Floats | Ints]]:
    """Give the format and the columns for samples at ``t_ns`` of the sensor's clock."""
    stamps = kind(flight, port)
    if stamps == "gps":
        week, tow_us = np.divmod((t_ns + 500) // 1000, WEEK_S * 1_000_000)
        return b"%d,%.6f,", [week, tow_us / 1e6]
    counter_us = (_FIRST_US + (t_ns - flight.start_ns) // 1000) % _WRAP_US
    columns: list[Floats | Ints] = [counter_us, _since_pps_ns(flight, port, t_ns) // 1000]
    return b"%d," * len(NAMES[stamps]), columns[: len(NAMES[stamps])]


def fields(flight: Flight, port: str, t_ns: Ints) -> list[readings.Stamps]:
    """Give the stamps of a binary packet for each sample."""
    stamps = kind(flight, port)
    if stamps == "gps":
        return [readings.Stamps(t) for t in t_ns.tolist()]
    if stamps == "none":
        return [readings.Stamps()] * len(t_ns)
    counters_ns = (t_ns - flight.start_ns + _FIRST_US * 1000).tolist()
    pulses_ns = _since_pps_ns(flight, port, t_ns).tolist()
    return [
        readings.Stamps(None, counter_ns, pulse_ns if stamps == "pps" else None)
        for counter_ns, pulse_ns in zip(counters_ns, pulses_ns, strict=True)
    ]


def _since_pps_ns(flight: Flight, port: str, t_ns: Ints) -> Ints:
    if port == "imu":
        rows = flight.imu.t_ns.searchsorted(t_ns).clip(max=len(flight.truth) - 1)
        t_ns = flight.truth["t_ns"][rows]
    return t_ns % NS_PER_S
