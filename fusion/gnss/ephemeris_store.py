"""Holds broadcast ephemerides and chooses each satellite's record for an instant."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fusion.earth.time import DAY_S, NS_PER_S, to_ns
from fusion.gnss.orbits import signal_healthy
from fusion.gnss.signals import SATELLITE_COUNT, SYSTEM_STRIDE, System
from fusion.measurements import EPHEMERIS_DTYPE, NavMessage
from fusion.numerics.arrays import Bytes, Record, Records
from fusion.solution import Use

_HOUR_S = 3600
_LONGEST_FIT_S = 26 * _HOUR_S


class _Span(NamedTuple):
    """Seconds from toe, for a message that states no fit interval."""

    start_s: int
    usual_sent_s: int
    last_s: int


# The fits of Galileo and BeiDou start at toe. Errors climb steeply outside these limits.
_SPANS: dict[int, _Span] = {
    System.GALILEO: _Span(-600, 0, 3 * _HOUR_S),
    System.BEIDOU: _Span(-_HOUR_S, 0, 2 * _HOUR_S),
    System.GLONASS: _Span(-1800, -900, 1800),
}

# Records a satellite; Galileo sends up to 288 a day. Past the first count, those that expired
# before the time last asked for are dropped; past the second, the oldest.
_HISTORY_COUNT = 320
_MOST_COUNT = 5000

# Two uploads for one toe differ by metres. These are over 250 m of orbit or of clock.
_OTHER_SKY = {"sqrt_a": 0.1, "eccentricity": 2e-5, "i0_rad": 1e-4, "af0_s": 1e-6}
_OTHER_ANGLE_RAD = 1e-4
_OTHER_PLACE_M = 250.0


class _Orbit(NamedTuple):
    messages: tuple[NavMessage, ...]
    bands: tuple[int, ...]
    sqrt_a: tuple[float, float]
    eccentricity: float
    shortest_fit_s: float


_ORBITS: dict[int, _Orbit] = {
    System.GPS: _Orbit((NavMessage.LNAV,), (1, 2, 5), (5000, 5300), 0.05, 4 * _HOUR_S),
    System.QZSS: _Orbit((NavMessage.LNAV,), (1, 2, 5), (6350, 6650), 0.15, 2 * _HOUR_S),
    System.GALILEO: _Orbit((NavMessage.INAV, NavMessage.FNAV), (1, 5, 7), (5200, 5600), 0.25, 0),
    System.BEIDOU: _Orbit((NavMessage.D1, NavMessage.D2), (2, 6, 7), (5200, 6650), 0.05, 0),
    System.GLONASS: _Orbit((NavMessage.FDMA,), (1, 2), (0, 0), 0, 0),
}
# A little over the most that any of the messages has bits for.
_LARGEST = {
    "af0_s": 0.063, "af1_sps": 1.5e-8, "af2_sps2": 3.6e-15,
    "delta_n_radps": 1.2e-8, "omega_dot_radps": 3e-6, "i_dot_radps": 3e-9,
    "m0_rad": 6.3, "omega0_rad": 6.3, "perigee_rad": 6.3, "i0_rad": 3.15,
    "cuc_rad": 6.2e-5, "cus_rad": 6.2e-5, "cic_rad": 6.2e-5, "cis_rad": 6.2e-5,
    "crc_m": 2049.0, "crs_m": 2049.0,
}  # fmt: skip
_LARGEST_GROUP_DELAY_S = 1.2e-7
_GLONASS_SIZES = {
    "pos_e_m": (2.5e7, 2.6e7),
    "vel_e_mps": (2e3, 4.5e3),
    "lunisolar_e_mps2": (0.0, 2.5e-5),
}


class _Issue(NamedTuple):
    """What makes two records copies of one broadcast."""

    toe_ns: int
    toc_ns: int
    message: int
    iode: int
    health: int
    healthy_bands: int


class _Entry(NamedTuple):
    """A record with its times. Entries sort from older to newer, with no ties."""

    sent_ns: int
    issue: _Issue
    start_ns: int
    end_ns: int
    sent_is_guessed: bool
    content: bytes

    def covers(self, t_ns: int) -> bool:
        return self.start_ns <= t_ns < self.end_ns


class EphemerisStore:
    """Every satellite's ephemerides, from files or a live stream, added in any order.

    Attributes
    ----------
    refused : int
        How many records described no possible orbit or clock of a supported system.
    """

    def __init__(self) -> None:
        self.refused = 0
        self._entries: dict[int, dict[_Issue, _Entry]] = {}
        self._table = np.zeros(SATELLITE_COUNT, EPHEMERIS_DTYPE)
        self._use = np.full(SATELLITE_COUNT, Use.NO_EPHEMERIS, np.uint8)
        self._asked_ns = 0
        # The times over which each satellite's choice stands, and over which they all do.
        self._steady_ns: dict[int, tuple[float, float]] = {}
        self._from_ns, self._until_ns = -math.inf, math.inf

    def add(self, records: Records) -> None:
        """Take ``EPHEMERIS_DTYPE`` records. Of several copies, the first broadcast is kept.

        Another orbit for a toe that is held means another scenario of a simulator, and ends all
        that the satellite had before.
        """
        changed = set()
        for record in records:
            if not _is_possible(record):
                self.refused += 1
                continue
            sat, entry = int(record["sat"]), _entry(record)
            held = self._entries.setdefault(sat, {})
            twins = (old for issue, old in held.items() if issue.toe_ns == entry.issue.toe_ns)
            if any(_is_of_another_sky(record, twin) for twin in twins):
                held.clear()
            copy = held.get(entry.issue)
            if copy is None or (entry.sent_is_guessed, entry) < (copy.sent_is_guessed, copy):
                held[entry.issue] = entry
                changed.add(sat)
        for sat in changed:
            self._trim(self._entries[sat])
            self._steady_ns[sat] = (0, 0)
            self._from_ns = self._until_ns = 0

    def forget(self, sat: int) -> None:
        """Drop every record of a satellite."""
        if sat in self._entries:
            self._entries[sat] = {}
            self._steady_ns[sat] = (0, 0)
            self._from_ns = self._until_ns = 0

    def current(self, t_ns: int) -> tuple[Records, Bytes]:
        """Choose every satellite's record for one instant.

        Returns
        -------
        table : ndarray of ``EPHEMERIS_DTYPE``, shape (SATELLITE_COUNT,)
        use : ndarray of uint8, shape (SATELLITE_COUNT,)
            ``Use.USED``, ``NO_EPHEMERIS`` or ``EPHEMERIS_EXPIRED``. A record in use may still be
            unhealthy. Both arrays are the store's own, and the next call changes them.
        """
        if not self._from_ns <= t_ns < self._until_ns:
            self._refresh(int(t_ns))
        self._asked_ns = t_ns
        return self._table, self._use

    def records(self) -> Records:
        """Give all that is held, by satellite and then by toe."""
        content = bytearray().join(
            held[issue].content
            for _, held in sorted(self._entries.items())
            for issue in sorted(held)
        )
        return np.frombuffer(content, EPHEMERIS_DTYPE)

    def span_ns(self) -> tuple[int, int] | None:
        """Give the first and the last toe, or ``None`` while the store is empty."""
        toes_ns = [issue.toe_ns for held in self._entries.values() for issue in held]
        return (min(toes_ns), max(toes_ns)) if toes_ns else None

    def _trim(self, held: dict[_Issue, _Entry]) -> None:
        if len(held) > _HISTORY_COUNT:
            for issue in sorted(held)[:-_HISTORY_COUNT]:
                if len(held) > _MOST_COUNT or held[issue].end_ns < self._asked_ns:
                    del held[issue]

    def _refresh(self, t_ns: int) -> None:
        for sat, (from_ns, until_ns) in self._steady_ns.items():
            if from_ns <= t_ns < until_ns:
                continue
            entries = self._entries[sat].values()
            entry, self._use[sat] = _choose(entries, t_ns)
            content = entry.content if entry else bytes(EPHEMERIS_DTYPE.itemsize)
            self._table[sat] = np.frombuffer(content, EPHEMERIS_DTYPE)[0]
            edges_ns = [t for each in entries for t in (each.sent_ns, each.start_ns, each.end_ns)]
            self._steady_ns[sat] = (
                max([t for t in edges_ns if t <= t_ns], default=-math.inf),
                min([t for t in edges_ns if t > t_ns], default=math.inf),
            )
        self._from_ns = max(span[0] for span in self._steady_ns.values())
        self._until_ns = min(span[1] for span in self._steady_ns.values())


def _is_possible(record: Record) -> bool:
    system, number = divmod(int(record["sat"]), SYSTEM_STRIDE)
    orbit = _ORBITS.get(system)
    toe_ns = int(record["toe_ns"])
    return (
        orbit is not None
        and number > 0
        and int(record["message"]) in orbit.messages
        and toe_ns > 0
        and abs(toe_ns - int(record["toc_ns"])) <= DAY_S * NS_PER_S
        and orbit.sqrt_a[0] <= record["sqrt_a"] <= orbit.sqrt_a[1]
        and 0 <= record["eccentricity"] <= orbit.eccentricity
        and all(abs(record[name]) <= largest for name, largest in _LARGEST.items())
        and not any(abs(delay_s) > _LARGEST_GROUP_DELAY_S for delay_s in record["group_delay_s"])
        and (system != System.GLONASS or _is_a_glonass_state(record))
    )


def _is_a_glonass_state(record: Record) -> bool:
    sizes = _GLONASS_SIZES.items()
    return all(least <= math.hypot(*record[name]) <= most for name, (least, most) in sizes)


def _is_of_another_sky(record: Record, twin: _Entry) -> bool:
    old = np.frombuffer(twin.content, EPHEMERIS_DTYPE)[0]
    if math.dist(record["pos_e_m"], old["pos_e_m"]) > _OTHER_PLACE_M:
        return True
    phase_rad = sum(record[name] - old[name] for name in ("m0_rad", "perigee_rad"))
    node_rad = record["omega0_rad"] - old["omega0_rad"]
    return any(
        abs(math.remainder(angle_rad, math.tau)) > _OTHER_ANGLE_RAD
        for angle_rad in (phase_rad, node_rad)
    ) or any(abs(record[name] - old[name]) > most for name, most in _OTHER_SKY.items())


def _entry(record: Record) -> _Entry:
    system = int(record["sat"]) // SYSTEM_STRIDE
    orbit = _ORBITS[system]
    toe_ns, sent_ns = int(record["toe_ns"]), int(record["sent_ns"])
    if int(record["message"]) == NavMessage.LNAV:
        fit_s = min(max(orbit.shortest_fit_s, float(record["fit_interval_s"])), _LONGEST_FIT_S)
        start_ns, last_ns = toe_ns - to_ns(fit_s / 2), toe_ns + to_ns(fit_s / 2)
        usual_sent_ns = start_ns
    else:
        start_ns, usual_sent_ns, last_ns = (toe_ns + to_ns(s) for s in _SPANS[system])
    # A receiver may stamp a record from its memory with the present time.
    margin_ns = to_ns(_HOUR_S)
    guessed = not start_ns - margin_ns <= sent_ns <= last_ns + margin_ns

    # Copied field by field, so that the padding between fields is zero.
    clean = np.zeros(1, EPHEMERIS_DTYPE)
    for name in EPHEMERIS_DTYPE.names or ():
        clean[name] = record[name]
    issue = _Issue(
        toe_ns,
        int(record["toc_ns"]),
        int(record["message"]),
        int(record["iode"]),
        int(record["health"]),
        sum(signal_healthy(clean[0], band) << band for band in orbit.bands),
    )
    sent_ns = usual_sent_ns if guessed else sent_ns
    return _Entry(sent_ns, issue, start_ns, last_ns + 1, guessed, clean.data.cast("B").tobytes())


def _choose(entries: Collection[_Entry], t_ns: int) -> tuple[_Entry | None, Use]:
    """Take the newest valid record already broadcast, or failing that the next to be."""
    valid = [entry for entry in entries if entry.covers(t_ns)]
    if not valid:
        expired = [entry for entry in entries if entry.end_ns <= t_ns]
        return (max(expired), Use.EPHEMERIS_EXPIRED) if expired else (None, Use.NO_EPHEMERIS)

    received = [entry for entry in valid if entry.sent_ns <= t_ns]
    pool = received or valid
    pool = [entry for entry in pool if entry.issue.message != NavMessage.FNAV] or pool
    best = max(pool) if received else min(pool)

    # A later word against a signal stands, whichever message brought it.
    warnings = [
        entry
        for entry in entries
        if best.issue.healthy_bands & ~entry.issue.healthy_bands
        and entry.sent_ns <= t_ns
        and (entry.sent_ns >= best.sent_ns or entry.issue.toe_ns == best.issue.toe_ns)
    ]
    best = max(warnings, default=best)
    return best, Use.USED if best.covers(t_ns) else Use.EPHEMERIS_EXPIRED
