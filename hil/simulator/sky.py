"""The satellites: what they broadcast, and the smooth orbits and clocks behind it."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from drivers.detect import DetectingDriver, Role
from fusion.earth.time import NS_PER_S, describe
from fusion.errors import InputError
from fusion.gnss.ephemeris_store import EphemerisStore
from fusion.gnss.nominal import nominal_ephemerides
from fusion.gnss.orbits import satellite_state
from fusion.gnss.signals import System, system_of
from fusion.measurements import Ephemerides, Klobuchar, NavMessage
from fusion.numerics.arrays import Floats, Records
from fusion.solution import Use
from hil.inputs.channel import Channel
from hil.simulator.pilot import ramp
from hil.simulator.scenario import Receiver

_ISSUE_NS = 600 * NS_PER_S
_NODE_S = 60.0
_MARGIN_NODES = 3

# Moderate solar activity, in whole steps of the broadcast's scale factors.
_KLOBUCHAR = Klobuchar(
    (12 * 2.0**-30, 2 * 2.0**-27, -(2.0**-24), -(2.0**-24)),
    (48 * 2.0**11, 5 * 2.0**14, -(2.0**16), -5 * 2.0**16),
)


@dataclass(frozen=True)
class Satellite:
    """Its functions take seconds from the start of the flight."""

    sat: int
    record: np.void
    """One of its ephemerides, for the group delays."""
    pos_e: BSpline
    clock_s: BSpline


@dataclass(frozen=True)
class Sky:
    satellites: tuple[Satellite, ...]
    klobuchar: Klobuchar
    issues: dict[int, Records]
    """What is on the air, by the count of ``_ISSUE_NS``."""

    def broadcast(self, t_ns: int) -> Records:
        return self.issues[t_ns // _ISSUE_NS]


def sky_over(receiver: Receiver, start_ns: int, duration_s: float) -> Sky:
    if receiver.navigation:
        return _file_sky(receiver.navigation, start_ns, duration_s)
    return _nominal_sky(receiver.constellations, start_ns, duration_s)


@lru_cache(maxsize=4)
def _nominal_sky(names: tuple[str, ...], start_ns: int, duration_s: float) -> Sky:
    issues = {
        count: np.concatenate([nominal_ephemerides(name, count * _ISSUE_NS) for name in names])
        for count in _issue_counts(start_ns, duration_s)
    }
    return _sky(issues, _KLOBUCHAR, start_ns, duration_s)


def _file_sky(path: str, start_ns: int, duration_s: float) -> Sky:
    store, klobuchar = EphemerisStore(), _KLOBUCHAR
    for measurement in Channel(path, partial(DetectingDriver, role=Role.NAVIGATION)).read_file():
        if isinstance(measurement, Klobuchar):
            klobuchar = measurement
        elif isinstance(measurement, Ephemerides):
            records = measurement.records
            wanted = [system_of(sat) in (System.GPS, System.GALILEO) for sat in records["sat"]]
            store.add(records[np.array(wanted, bool) & (records["message"] != NavMessage.FNAV)])
    issues = {}
    for count in _issue_counts(start_ns, duration_s):
        table, use = store.current(count * _ISSUE_NS)
        issues[count] = table[use == Use.USED]
    for t_ns in (start_ns, start_ns + round(duration_s * NS_PER_S)):
        if len(issues[t_ns // _ISSUE_NS]) < 4:
            span = store.span_ns()
            held = f"; it runs from {describe(span[0])} to {describe(span[1])}" if span else ""
            raise InputError(
                f"{path}: has too few GPS LNAV or Galileo I/NAV orbits for {describe(t_ns)}{held}; "
                "change start.time or gnss.navigation"
            )
    return _sky(issues, klobuchar, start_ns, duration_s)


def _issue_counts(start_ns: int, duration_s: float) -> range:
    return range(start_ns // _ISSUE_NS - 1, (start_ns + int(duration_s * 1e9)) // _ISSUE_NS + 3)


def nodes_s(duration_s: float) -> Floats:
    """Give times around the flight that are close enough to interpolate an orbit."""
    return _NODE_S * np.arange(-_MARGIN_NODES, duration_s // _NODE_S + _MARGIN_NODES + 2)


def _sky(issues: dict[int, Records], klobuchar: Klobuchar, start_ns: int, duration_s: float) -> Sky:
    by_sat: dict[int, dict[int, np.void]] = {}
    for count, records in issues.items():
        for record in records:
            by_sat.setdefault(int(record["sat"]), {})[count] = record
    t_s = nodes_s(duration_s)
    satellites = tuple(_satellite(held, start_ns, t_s) for _, held in sorted(by_sat.items()))
    return Sky(satellites, klobuchar, issues)


def _satellite(held: dict[int, np.void], start_ns: int, t_s: Floats) -> Satellite:
    """Fade from each issue into the next: real orbits do not jump when the broadcast does."""
    states, vel_e = np.empty((2, len(t_s), 4)), np.empty(3)
    counts, into_ns = np.divmod(start_ns + np.rint(t_s * NS_PER_S).astype(np.int64), _ISSUE_NS)
    for ahead, rows in enumerate(states):
        for row, count, offset_s in zip(rows, counts + ahead, t_s, strict=True):
            record = held.get(count)
            if record is None:
                record = held[min(held, key=lambda other: abs(other - count))]
            row[3] = satellite_state(record, start_ns, offset_s, row[:3], vel_e)[0]
    state = states[0] + ramp(into_ns / _ISSUE_NS)[:, None] * (states[1] - states[0])
    record = held[min(held, key=lambda count: abs(count - start_ns // _ISSUE_NS))]
    pos_e, clock_s = (make_interp_spline(t_s, part, 5) for part in (state[:, :3], state[:, 3]))
    return Satellite(int(record["sat"]), record, pos_e, clock_s)
