"""Holds broadcast ephemerides and chooses each satellite's record for an instant."""

import math
from typing import NamedTuple

import numpy as np

from fusion.earth.time import DAY_S, NS_PER_S, to_ns
from fusion.gnss.orbits import signal_healthy
from fusion.gnss.signals import SATELLITE_COUNT, SYSTEM_STRIDE, System
from fusion.measurements import EPHEMERIS_DTYPE, NavMessage
from fusion.numerics.arrays import Bytes, Ints, Record, Records
from fusion.numerics.compiled import kernel
from fusion.solution import Use

_HOUR_S = 3600
_LONGEST_FIT_S = 26 * _HOUR_S
_EVER_NS = 2**63 - 1
_NAMES = EPHEMERIS_DTYPE.names or ()
_UNPADDED = np.dtype([(name, EPHEMERIS_DTYPE[name]) for name in _NAMES])
_NO_RECORD = bytes(EPHEMERIS_DTYPE.itemsize)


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
_BANDS = np.array([sum(1 << b for b in _ORBITS[s].bands) for s in range(len(_ORBITS))])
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


_SENT, _START, _END, _TOE, _MESSAGE, _HEALTHY = range(6)
"""The columns of a timetable, whose rows are a satellite's entries from older to newer."""


class EphemerisStore:
    """Every satellite's ephemerides, from files or a live stream, added in any order.

    Attributes
    ----------
    refused : int
        How many records described no possible orbit or clock of a supported system.
    revision : int
        Rises whenever the table of ``current`` may have changed.
    """

    def __init__(self) -> None:
        self.refused = self.revision = 0
        self._entries: dict[int, dict[_Issue, _Entry]] = {}
        self._timetables: dict[int, tuple[list[_Entry], Ints]] = {}
        self._table = np.zeros(SATELLITE_COUNT, EPHEMERIS_DTYPE)
        self._use = np.full(SATELLITE_COUNT, Use.NO_EPHEMERIS, np.uint8)
        self._asked_ns = 0
        # The times over which each satellite's choice stands, and over which they all do.
        self._steady_ns: dict[int, tuple[int, int]] = {}
        self._from_ns, self._until_ns = -_EVER_NS, _EVER_NS

    def add(self, records: Records) -> None:
        """Take ``EPHEMERIS_DTYPE`` records. Of several copies, the first broadcast is kept.

        Another orbit for a toe that is held means another scenario of a simulator, and ends all
        that the satellite had before.
        """
        # Copied field by field, so that the padding between fields is zero.
        clean, changed = np.zeros(len(records), EPHEMERIS_DTYPE), set()
        clean[:] = records.astype(_UNPADDED)
        contents = clean.view(f"V{clean.itemsize}").tolist()
        for content, bands in zip(contents, _healthy_bands(clean).tolist(), strict=True):
            if not _is_possible(record := _fields(content)):
                self.refused += 1
                continue
            sat, entry = record["sat"], _entry(record, bands, content)
            held = self._entries.setdefault(sat, {})
            twins = [issue for issue in held if issue.toe_ns == record["toe_ns"]]
            if any(_is_of_another_sky(record, _fields(held[twin].content)) for twin in twins):
                held.clear()
            copy = held.get(entry.issue)
            if copy is None or (entry.sent_is_guessed, entry) < (copy.sent_is_guessed, copy):
                held[entry.issue] = entry
                changed.add(sat)
        for sat in changed:
            self._trim(self._entries[sat])
            self._unsettle(sat)

    def forget(self, sat: int) -> None:
        """Drop every record of a satellite."""
        if sat in self._entries:
            self._entries[sat] = {}
            self._unsettle(sat)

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

    def _unsettle(self, sat: int) -> None:
        self._timetables.pop(sat, None)
        self._steady_ns[sat] = self._from_ns, self._until_ns = 0, 0

    def _refresh(self, t_ns: int) -> None:
        contents = self._table.view(f"V{self._table.itemsize}")
        for sat in [sat for sat, span in self._steady_ns.items() if not span[0] <= t_ns < span[1]]:
            if sat not in self._timetables:
                self._timetables[sat] = _timetable(sorted(self._entries[sat].values()))
            entries, timetable = self._timetables[sat]
            row, self._use[sat], self._steady_ns[sat] = _choose(timetable, t_ns)
            contents[sat] = entries[row].content if row >= 0 else _NO_RECORD
        starts_ns, ends_ns = zip(*self._steady_ns.values(), strict=True)
        self._from_ns, self._until_ns = max(starts_ns), min(ends_ns)
        self.revision += 1


def _fields(content: bytes) -> Record:
    """Give a record as a dictionary of Python's numbers, which are much quicker to read."""
    return dict(zip(_NAMES, np.frombuffer(content, EPHEMERIS_DTYPE).item(), strict=True))


def _is_possible(record: Record) -> bool:
    system, number = divmod(record["sat"], SYSTEM_STRIDE)
    orbit = _ORBITS.get(system)
    toe_ns = record["toe_ns"]
    return (
        orbit is not None
        and number > 0
        and record["message"] in orbit.messages
        and 0 < toe_ns < _EVER_NS - to_ns(_LONGEST_FIT_S)
        and abs(toe_ns - record["toc_ns"]) <= DAY_S * NS_PER_S
        and orbit.sqrt_a[0] <= record["sqrt_a"] <= orbit.sqrt_a[1]
        and 0 <= record["eccentricity"] <= orbit.eccentricity
        and all(abs(record[name]) <= largest for name, largest in _LARGEST.items())
        and not any(abs(delay_s) > _LARGEST_GROUP_DELAY_S for delay_s in record["group_delay_s"])
        and (system != System.GLONASS or _is_a_glonass_state(record))
    )


def _is_a_glonass_state(record: Record) -> bool:
    sizes = _GLONASS_SIZES.items()
    return all(least <= math.hypot(*record[name]) <= most for name, (least, most) in sizes)


def _is_of_another_sky(record: Record, old: Record) -> bool:
    if math.dist(record["pos_e_m"], old["pos_e_m"]) > _OTHER_PLACE_M:
        return True
    phase_rad = sum(record[name] - old[name] for name in ("m0_rad", "perigee_rad"))
    node_rad = record["omega0_rad"] - old["omega0_rad"]
    return any(
        abs(math.remainder(angle_rad, math.tau)) > _OTHER_ANGLE_RAD
        for angle_rad in (phase_rad, node_rad)
    ) or any(abs(record[name] - old[name]) > most for name, most in _OTHER_SKY.items())


def _entry(record: Record, healthy_bands: int, content: bytes) -> _Entry:
    system = record["sat"] // SYSTEM_STRIDE
    orbit = _ORBITS[system]
    toe_ns, sent_ns = record["toe_ns"], record["sent_ns"]
    if record["message"] == NavMessage.LNAV:
        fit_s = min(max(orbit.shortest_fit_s, record["fit_interval_s"]), _LONGEST_FIT_S)
        start_ns, last_ns = toe_ns - to_ns(fit_s / 2), toe_ns + to_ns(fit_s / 2)
        usual_sent_ns = start_ns
    else:
        start_ns, usual_sent_ns, last_ns = (toe_ns + to_ns(s) for s in _SPANS[system])
    # A receiver may stamp a record from its memory with the present time.
    margin_ns = to_ns(_HOUR_S)
    guessed = not start_ns - margin_ns <= sent_ns <= last_ns + margin_ns
    issue = _Issue(
        toe_ns, record["toc_ns"], record["message"], record["iode"], record["health"], healthy_bands
    )
    sent_ns = usual_sent_ns if guessed else sent_ns
    return _Entry(sent_ns, issue, start_ns, last_ns + 1, guessed, content)


@kernel
def _healthy_bands(records: Records) -> Ints:
    """Give a bit for each band that a record reports on, and lets be used."""
    bits = np.zeros(len(records), np.int64)
    for i in range(len(records)):
        system = records[i]["sat"] // SYSTEM_STRIDE
        for band in range(10 if 0 <= system < len(_BANDS) else 0):
            bits[i] |= _BANDS[system] & signal_healthy(records[i], band) << band
    return bits


def _timetable(entries: list[_Entry]) -> tuple[list[_Entry], Ints]:
    rows = [
        (sent_ns, start_ns, end_ns, issue.toe_ns, issue.message, issue.healthy_bands)
        for sent_ns, issue, start_ns, end_ns, *_ in entries
    ]
    return entries, np.array(rows, np.int64).reshape(-1, 6)


@kernel
def _choose(timetable: Ints, t_ns: int) -> tuple[int, int, tuple[int, int]]:
    """Give the row for an instant or -1, its ``Use``, and the times over which they stand."""
    from_ns, until_ns, expired = -_EVER_NS, _EVER_NS, -1
    for row in range(len(timetable)):
        expired = row if timetable[row, _END] <= t_ns else expired
        for column in (_SENT, _START, _END):
            edge_ns = timetable[row, column]
            from_ns = max(from_ns, edge_ns) if edge_ns <= t_ns else from_ns
            until_ns = min(until_ns, edge_ns) if edge_ns > t_ns else until_ns
    best = _best_valid(timetable, t_ns)
    best = _last_word(timetable, best, t_ns) if best >= 0 else expired
    use = Use.EPHEMERIS_EXPIRED.value if best >= 0 else Use.NO_EPHEMERIS.value
    if best >= 0 and timetable[best, _START] <= t_ns < timetable[best, _END]:
        use = Use.USED.value
    return best, use, (from_ns, until_ns)


@kernel
def _best_valid(timetable: Ints, t_ns: int) -> int:
    """Take the newest already broadcast, or failing that the next to be. F/NAV comes second."""
    best, best_rank = -1, -1
    for row in range(len(timetable)):
        if timetable[row, _START] <= t_ns < timetable[row, _END]:
            received = timetable[row, _SENT] <= t_ns
            rank = 2 * received + (timetable[row, _MESSAGE] != NavMessage.FNAV.value)
            if rank > best_rank or (rank == best_rank and received):
                best, best_rank = row, rank
    return best


@kernel
def _last_word(timetable: Ints, best: int, t_ns: int) -> int:
    """A later word against a signal stands, whichever message brought it."""
    chosen = timetable[best]
    for row in range(len(timetable) - 1, -1, -1):
        if chosen[_HEALTHY] & ~timetable[row, _HEALTHY] and timetable[row, _SENT] <= t_ns:
            if timetable[row, _SENT] >= chosen[_SENT] or timetable[row, _TOE] == chosen[_TOE]:
                return row
    return best
