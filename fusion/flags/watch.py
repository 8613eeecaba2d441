"""The live flags: every test, run on the published rows at a steady rate."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fusion.events import EventLog
from fusion.flags import checks
from fusion.flags.board import Board, Finding
from fusion.flags.counsel import SEPARATION, Counsel
from fusion.flags.screen import PATH_STEPS, SCREEN_DTYPE, STEP_NS, screen_epoch, screen_rows
from fusion.flags.service import ServiceWatch
from fusion.flags.sky import Sky, names
from fusion.integrity.snapshot import Fix
from fusion.measurements import Jamming, RfStatus
from fusion.numerics.arrays import Record, Records
from fusion.settings import FlagSettings
from fusion.solution import SOLUTION_DTYPE, Integrity, Mode, Reason
from fusion.tuning import Tuning

_FLYING = "aircraft", "uav"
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

    Kernels screen the rows, and findings are put into words only where a flag may change.
    ``tests`` is for a program's own, which are called with each tested row.
    """

    def __init__(self, tuning: Tuning, flags: FlagSettings, log: EventLog) -> None:
        self._tuning, self._flags = tuning, flags
        self._limits, self._jammers = checks.resolve_limits(flags), checks.known_jammers(flags)
        self._board, self._screens = Board(flags.hold_s, log), np.zeros(1, SCREEN_DTYPE)
        self._screen = self._screens[0]
        self._bands: dict[int, Jamming] = {}
        self._jamming = Jamming.OK
        self.tests: list[Callable[[Record], list[Finding]]] = []
        self.restart()

    def restart(self) -> None:
        """Forget the flight so far."""
        self._board.clear(int(self._screen["t_ns"]))
        self._screens[:], self._due_ns = 0, 0
        self._sky = Sky(self._tuning.settings, self._flags)
        screen, profile = self._screen, self._tuning.settings.platform.profile
        screen["limits"], screen["limits_m"] = self._limits, self._sky.limits_m
        screen["flies"], screen["banks_to_turn"] = profile in _FLYING, profile == "aircraft"
        self._counsel = Counsel(self._tuning.settings, self._sky, screen["motion"]["euler_rad"])
        self.service = ServiceWatch(self._flags.settle_s)

    def warm_up(self) -> None:
        """Run what only a manoeuvre would."""
        self._sky.predicted_causes(self._sky.used)
        row = np.zeros(1, SOLUTION_DTYPE)[0]
        row["vel_n_mps"][0], self._screen["motion"]["euler_rad"] = 50.0, 0.0
        self._counsel.advised(row, [])
        self._board.update(0, [])

    def take_epoch(
        self, t_ns: int, ranges: Records, signals: Records, fix: Fix, has_baro: bool
    ) -> None:
        sky, result = self._sky, fix.result
        figures_m = result.hpl_m, result.vpl_m, result.emt_m, result.sigma_accuracy_m
        causes = screen_epoch(self._screens, sky.history, ranges, signals, t_ns, figures_m)
        sky.take_epoch(t_ns, figures_m, causes, has_baro)

    def take_rf(self, status: RfStatus) -> None:
        self._bands |= {band.block: band.jamming for band in status.bands}
        self._jamming = max(self._bands.values(), default=Jamming.OK)

    def take_rows(self, rows: Records, last_ns: int) -> None:
        """Take a run of published rows that ends at ``last_ns``."""
        if last_ns < self._due_ns:
            return
        self._due_ns = (last_ns // STEP_NS + 1) * STEP_NS
        state = self._screens, self._sky.history, self._jammers, self._board.table
        # The kernels know nothing of these.
        others = self.tests or self.service.report or self._counsel.has_traffic
        stop_at_each = bool(others) or self._jamming > Jamming.OK
        while (at := screen_rows(*state, rows, stop_at_each)) >= 0:
            self._attend(rows[at])
            rows = rows[at + 1 :]

    def status(self) -> dict[str, Any]:
        return self._board.status()

    def _attend(self, row: Record) -> None:
        t_ns = int(row["t_ns"])
        findings = self._masking(row) + self._signals() + self._interference() + self._levels(row)
        findings += self._counsel.separation(row) + self.service.findings(t_ns)
        findings += [finding for test in self.tests for finding in test(row)]
        if rising := [each for each in findings if self._wants_advice(each)]:
            rest = [each for each in findings if each not in rising]
            findings = self._counsel.advised(row, rising) + rest
        self._board.update(t_ns, findings)

    def _wants_advice(self, finding: Finding) -> bool:
        """In level flight only traffic is helped by a manoeuvre."""
        turning = not finding.warning and self._screen["manoeuvring"]
        return (finding.cause == SEPARATION or turning) and not self._board.is_up(finding.cause)

    def _masking(self, row: Record) -> list[Finding]:
        if not self._screen["flies"]:
            return []
        step_s = self._flags.look_ahead_s / PATH_STEPS
        found = self._sky.findings(self._screen["path_rad"], step_s, self._screen["manoeuvring"])
        if self._tuning.method == "inertial" and int(row["mode"]) == Mode.FUSED:
            # The bank of filters carries the published level through a turn.
            found = [each for each in found if each.cause != checks.PROTECTION_LEVEL]
        return found

    def _signals(self) -> list[Finding]:
        screen, found = self._screen, []
        now, soon = screen["signal_causes"].tolist()
        for cause, text in _SIGNAL_TEXTS.items():
            if (now | soon) & cause:
                warning, sats = bool(now & cause), screen["heard"][: screen["heard_count"]]
                causes = self._sky.history["causes"][sats, 0 if warning else 1]
                which = names(sats[causes & cause != 0])
                message = f"{text} {'on' if warning else 'in prospect for'} {which}"
                found.append(Finding(cause, warning, message, {"satellites": which}))
        return found

    def _interference(self) -> list[Finding]:
        found = []
        if (state := self._jamming) > Jamming.OK:
            text = f"the receiver's own state of jamming is {state.name.lower()}"
            found.append(Finding(checks.INTERFERENCE, state is Jamming.CRITICAL, text))
        if (drop_db := float(self._screen["drop_db"])) > self._flags.interference_db:
            text = f"the whole sky is {drop_db:.0f} dB weaker than it was"
            found.append(Finding(checks.INTERFERENCE, False, text, {"drop_db": drop_db}))
        return found

    def _levels(self, row: Record) -> list[Finding]:
        causes, found = int(self._screen["level_causes"]), []
        if (in_s := float(self._screen["in_s"])) <= self._flags.look_ahead_s:
            text = f"the level is growing and will pass its limit in {in_s:.1f} s"
            found.append(Finding(checks.PROTECTION_LEVEL, False, text, {"in_s": in_s}))
        if causes & checks.GEOMETRY:
            count = 0 if int(row["mode"]) == Mode.COASTING else len(self._sky.used)
            text = f"{count} usable satellites are too few"
            found.append(Finding(checks.GEOMETRY, True, text, {"count": count}))
        if causes & checks.ACCURACY:
            _, _, emt_m, sigma_m = self._sky.figures_m
            text = f"GNSS alone has a vertical sigma of {sigma_m:.2f} m and an EMT of {emt_m:.1f} m"
            found.append(
                Finding(checks.ACCURACY, True, text, {"emt_m": emt_m, "sigma_accuracy_m": sigma_m})
            )
        if causes & checks.PROTECTION_LEVEL:
            found.append(_level_warning(row))
        return found


def _level_warning(row: Record) -> Finding:
    if int(row["integrity"]) != Integrity.EXCEEDED:
        reason = Reason(row["reason"]).name.lower()
        text = f"there is no level: {reason.replace('_', ' ')}"
        return Finding(checks.PROTECTION_LEVEL, True, text, {"reason": reason})
    hpl_m, vpl_m = float(row["hpl_m"]), float(row["vpl_m"])
    text = f"HPL {hpl_m:.1f} m and VPL {vpl_m:.1f} m are not both inside the alert limits"
    return Finding(checks.PROTECTION_LEVEL, True, text, {"hpl_m": hpl_m, "vpl_m": vpl_m})
