"""The live flags: every test, run on the published rows at a steady rate."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from fusion.earth.time import NS_PER_S, to_ns
from fusion.earth.vectors import scaled, take
from fusion.earth.wgs84 import displaced
from fusion.events import EventLog
from fusion.flags import checks
from fusion.flags.board import Board, Finding
from fusion.flags.counsel import SEPARATION, Counsel
from fusion.flags.path import extrapolate, follow, new_motion
from fusion.flags.service import ServiceWatch
from fusion.flags.signals import hear, judge_signals
from fusion.flags.sky import Sky, names
from fusion.integrity.snapshot import Fix
from fusion.measurements import Jamming, RfStatus
from fusion.numerics.arrays import Record, Records
from fusion.settings import FlagSettings
from fusion.solution import SOLUTION_DTYPE, Integrity, Mode, Reason
from fusion.tuning import Tuning

STEP_NS = to_ns(0.2)
"""The first row at or after each multiple of this is tested."""

_PATH_STEPS = 20
_BANKED_RAD = math.radians(8.0)
_ONSET_S, _ROUGH_ONSET_S = 1.5, 4.0  # with an aligned IMU, and without
_SETTLED_NS = to_ns(3.0)
_SIGNAL_TEXTS = {
    checks.CN0: "C/N0 under the tracking threshold",
    checks.INTERFERENCE: "more interference than can be tolerated",
    checks.SCINTILLATION: "fluctuating power",
    checks.MULTIPATH: "echoes",
    checks.DOPPLER: "Doppler beyond the receiver's range",
    checks.TRACKING: "tracking loops stressed beyond their limit",
}


class FlagWatch:
    """Its events depend on the order of epochs and rows alone.

    ``tests`` are called with each tested row. An augmentation appends its own.
    """

    def __init__(self, tuning: Tuning, flags: FlagSettings, log: EventLog) -> None:
        self._tuning, self._flags, self._limits = tuning, flags, checks.resolve_limits(flags)
        self._board = Board(flags.hold_s, log)
        self._flies = tuning.settings.platform.profile in ("aircraft", "uav")
        self._banks_to_turn = tuning.settings.platform.profile == "aircraft"
        self._step_s = flags.look_ahead_s / _PATH_STEPS
        self._path_rad = np.zeros((_PATH_STEPS + 1, 3))
        self._places = np.tile([math.nan, -math.inf, flags.signal_dbw], (2, 1))
        self._jamming: dict[int, Jamming] = {}
        self.tests: list[Callable[[Record], list[Finding]]] = [
            self._masking,
            self._signals,
            self._interference,
            self._levels,
            lambda row: self._counsel.separation(row),  # A restart replaces it.
            lambda _: self.service.findings(self._t_ns),
        ]
        self._t_ns = 0
        self.restart()

    def restart(self) -> None:
        """Forget the flight so far."""
        self._board.clear(self._t_ns)
        self._sky, self._motion = Sky(self._tuning.settings, self._flags), new_motion()
        self._counsel = Counsel(self._tuning.settings, self._sky, self._motion.euler_rad)
        self.service = ServiceWatch(self._flags.settle_s)
        self._manoeuvring = self._armed = False
        self._t_ns = self._due_ns = self._first_ns = self._bad_ns = 0
        self._drop_db = 0.0
        self._shares: deque[tuple[int, float]] = deque(maxlen=3)

    def warm_up(self) -> None:
        """Run what only a manoeuvre would."""
        self._sky.predicted_causes(self._sky.used)
        row = np.zeros(1, SOLUTION_DTYPE)[0]
        row["vel_n_mps"][0], self._motion.euler_rad[:] = 50.0, 0.0
        self._counsel.advised(row, [])

    def take_epoch(
        self, t_ns: int, ranges: Records, signals: Records, fix: Fix, has_baro: bool
    ) -> None:
        self._drop_db = hear(self._sky.history, ranges, signals, t_ns, self._motion)
        self._sky.take_epoch(t_ns, fix, has_baro)

    def take_rf(self, status: RfStatus) -> None:
        self._jamming |= {band.block: band.jamming for band in status.bands}

    def take_rows(self, rows: Records, last_ns: int) -> None:
        """Take a run of published rows that ends at ``last_ns``."""
        while self._due_ns <= last_ns:
            self._test(rows[rows["t_ns"].searchsorted(self._due_ns)])

    def status(self) -> dict[str, Any]:
        return self._board.status()

    def _test(self, row: Record) -> None:
        t_ns = int(row["t_ns"])
        follow(self._motion, row, (t_ns - self._t_ns) * 1e-9, self._banks_to_turn)
        self._t_ns, self._first_ns = t_ns, self._first_ns or t_ns
        self._due_ns = (t_ns // STEP_NS + 1) * STEP_NS
        roll_radps = self._deliberate_roll_radps(row)
        expected_rad = math.radians(self._flags.expected_bank_deg)
        extrapolate(self._path_rad, self._motion, self._step_s, roll_radps, expected_rad)
        banks_rad = self._path_rad[0, 0], self._path_rad[-1, 0]
        self._manoeuvring = self._flies and max(map(abs, banks_rad)) > _BANKED_RAD
        findings = [finding for test in self.tests for finding in test(row)]
        if rising := [each for each in findings if self._wants_advice(each)]:
            rest = [each for each in findings if each not in rising]
            findings = self._counsel.advised(row, rising) + rest
        self._board.update(t_ns, findings)

    def _deliberate_roll_radps(self, row: Record) -> float:
        """Gusts roll an aircraft quickly too, but not far."""
        roll_radps, least_radps = (
            self._motion.euler_radps[0],
            math.radians(self._flags.roll_rate_dps),
        )
        if abs(roll_radps) < least_radps or not self._banks_to_turn:
            return 0.0
        onset_s = _ROUGH_ONSET_S if math.isnan(row["euler_rad"][2]) else _ONSET_S
        return float(roll_radps) if abs(self._motion.euler_rad[0]) > least_radps * onset_s else 0.0

    def _wants_advice(self, finding: Finding) -> bool:
        """In level flight only traffic is helped by a manoeuvre."""
        helped = finding.cause == SEPARATION or (self._manoeuvring and not finding.warning)
        return helped and not self._board.is_up(finding.cause)

    def _masking(self, row: Record) -> list[Finding]:
        if not self._flies:
            return []
        found = self._sky.findings(self._path_rad, self._step_s, self._manoeuvring)
        if self._tuning.method == "inertial" and int(row["mode"]) == Mode.FUSED:
            # The bank of filters carries the published level through a turn.
            found = [each for each in found if each.cause != checks.PROTECTION_LEVEL]
        return found

    def _signals(self, row: Record) -> list[Finding]:
        flags, sats = self._flags, self._sky.heard
        if flags.jammers or flags.ground_height_m is not None:
            self._locate(row)
        causes = np.empty((2, len(sats)), np.int64)
        motion = self._motion, self._path_rad, float(flags.look_ahead_s)
        if not judge_signals(
            self._sky.history, sats, self._limits, *motion, self._drop_db, self._places, causes
        ):
            return []
        if np.count_nonzero(causes[0] | causes[1]) < flags.signal_satellites:
            return []
        now, soon = checks.shared_causes(causes, flags.signal_satellites).tolist()
        found = []
        for cause, text in _SIGNAL_TEXTS.items():
            if (now | soon) & cause:
                warning = bool(now & cause)
                which = names(sats[causes[0 if warning else 1] & cause != 0])
                message = f"{text} {'on' if warning else 'in prospect for'} {which}"
                found.append(Finding(cause, warning, message, {"satellites": which}))
        return found

    def _locate(self, row: Record) -> None:
        flags, llh = self._flags, take(row["llh"], 0)
        step_n = scaled(take(row["vel_n_mps"], 0), float(flags.look_ahead_s))
        both_llh = np.array([llh, displaced(llh, step_n)])
        if flags.ground_height_m is not None:
            self._places[:, 0] = both_llh[:, 2] - flags.ground_height_m
        self._places[:, 1] = checks.jamming_dbw(flags, both_llh) - flags.signal_dbw

    def _interference(self, _: Record) -> list[Finding]:
        found = []
        if (state := max(self._jamming.values(), default=Jamming.OK)) > Jamming.OK:
            text = f"the receiver's own state of jamming is {state.name.lower()}"
            found.append(Finding(checks.INTERFERENCE, state is Jamming.CRITICAL, text))
        if self._drop_db > self._flags.interference_db:
            text = f"the whole sky is {self._drop_db:.0f} dB weaker than it was"
            found.append(Finding(checks.INTERFERENCE, False, text, {"drop_db": self._drop_db}))
        return found

    def _levels(self, row: Record) -> list[Finding]:
        sky, coasting = self._sky, int(row["mode"]) == Mode.COASTING
        causes = checks.GEOMETRY if coasting else sky.causes & ~checks.PROTECTION_LEVEL
        if int(row["integrity"]) != Integrity.OK:
            causes |= checks.PROTECTION_LEVEL
        # Levels start high, until the code is smoothed: wait until they have once been good.
        if not self._armed:
            self._bad_ns = self._t_ns if causes or sky.causes or not self._bad_ns else self._bad_ns
            waited = self._t_ns - self._first_ns >= to_ns(self._flags.settle_s)
            self._armed = waited or self._t_ns - self._bad_ns >= _SETTLED_NS
            causes &= -1 if self._armed else checks.GEOMETRY
        found = self._growing_level(row)
        if causes & checks.GEOMETRY:
            count = 0 if coasting else len(sky.used)
            text = f"{count} usable satellites are too few"
            found.append(Finding(checks.GEOMETRY, True, text, {"count": count}))
        if causes & checks.ACCURACY:
            _, _, emt_m, sigma_m = sky.figures_m
            text = f"GNSS alone has a vertical sigma of {sigma_m:.2f} m and an EMT of {emt_m:.1f} m"
            found.append(
                Finding(checks.ACCURACY, True, text, {"emt_m": emt_m, "sigma_accuracy_m": sigma_m})
            )
        if causes & checks.PROTECTION_LEVEL or int(row["integrity"]) == Integrity.ALERT:
            found.append(_level_warning(row))
        return found

    def _growing_level(self, row: Record) -> list[Finding]:
        """Carry on a growth that has lasted two seconds; a single step is none."""
        operation, shares = self._tuning.operation, self._shares
        share = float(max(row["hpl_m"] / operation.hal_m, row["vpl_m"] / operation.val_m))
        if not shares or self._t_ns // NS_PER_S > shares[-1][0] // NS_PER_S:
            shares.append((self._t_ns, share))
        if len(shares) < 3 or not self._armed:
            return []
        (first_ns, first), (middle_ns, middle), (last_ns, last) = shares
        if not (first < middle < last <= 1.0 and share <= 1.0):
            return []
        slowest_ns = max(
            (middle_ns - first_ns) / (middle - first), (last_ns - middle_ns) / (last - middle)
        )
        if (in_s := (1.0 - share) * slowest_ns * 1e-9) > self._flags.look_ahead_s:
            return []
        text = f"the level is growing and will pass its limit in {in_s:.1f} s"
        return [Finding(checks.PROTECTION_LEVEL, False, text, {"in_s": in_s})]


def _level_warning(row: Record) -> Finding:
    if int(row["integrity"]) != Integrity.EXCEEDED:
        reason = Reason(row["reason"]).name.lower()
        text = f"there is no level: {reason.replace('_', ' ')}"
        return Finding(checks.PROTECTION_LEVEL, True, text, {"reason": reason})
    hpl_m, vpl_m = float(row["hpl_m"]), float(row["vpl_m"])
    text = f"HPL {hpl_m:.1f} m and VPL {vpl_m:.1f} m are not both inside the alert limits"
    return Finding(checks.PROTECTION_LEVEL, True, text, {"hpl_m": hpl_m, "vpl_m": vpl_m})
