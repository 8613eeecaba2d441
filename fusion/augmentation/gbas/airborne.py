"""The airborne side of GBAS: blocks and epochs in; corrected ranges, levels and deviations out."""

import math
from typing import NamedTuple

import numpy as np

from fusion.augmentation.base_position import survey_error_m
from fusion.augmentation.gbas.air_fronts import STEEPEST, front_levels_m
from fusion.augmentation.gbas.air_monitors import Monitors
from fusion.augmentation.gbas.air_ranges import hand_over
from fusion.augmentation.gbas.air_receiver import AirReceiver, Epoch
from fusion.augmentation.gbas.air_solution import Bounds, Threats, bounds
from fusion.augmentation.gbas.approach import Approach
from fusion.augmentation.gbas.error_models import K_FFMD
from fusion.augmentation.gbas.gast import GAST_C, GAST_F, GAST_F_FREE, Gast, Solved, Solver, ladder
from fusion.augmentation.gbas.levels import ALONG, LATERAL, UP, VERTICAL
from fusion.augmentation.gbas.reference_receiver import (
    DIVERGENCE_FREE,
    IONOSPHERE_FREE,
    LONG,
    SHORT,
)
from fusion.augmentation.service import Context, Corrected, Rover, waiting_for
from fusion.earth.time import to_ns
from fusion.earth.vectors import Vector
from fusion.earth.wgs84 import moved
from fusion.measurements import Measurement
from fusion.numerics.arrays import Floats, Records
from fusion.solution import Corrections, ServiceReport

_RECOVERY_NS = to_ns(10.0)
# Farther off than this, the assumed position has spoilt the geometry or the troposphere's term.
_LINEAR_M, _LINEAR_UP_M = 200.0, 5.0


class _Outcome(NamedTuple):
    gast: Gast
    solved: Solved
    llh: Vector
    axes: list[Bounds]
    levels_m: tuple[float, float]
    limits_m: tuple[float, float]
    bias_m: Floats

    @property
    def is_inside(self) -> bool:
        return self.levels_m[0] <= self.limits_m[0] and self.levels_m[1] <= self.limits_m[1]


class Airborne:
    """Gives the highest service that passes its tests with its levels inside the alert limits."""

    def __init__(self, context: Context) -> None:
        corrections = context.tuning.settings.corrections
        self._settings, self._operation = corrections.gbas, context.tuning.operation
        self._approach = approach = corrections.approach and Approach(corrections.approach)
        self._heading_rad = approach.heading_rad if approach else 0.0
        self._ladder = ladder(self._settings)
        streams = {each.guidance for each in self._ladder}
        self._receiver = AirReceiver(context, streams, self._heading_rad)
        self._monitors = Monitors(self._settings, context.log)
        self._glide_path_rad = glide_path_rad = approach.glide_path_rad if approach else 0.0
        self._solver = Solver(self._settings, self._monitors, glide_path_rad)
        self._survey_m = across_m, up_m = survey_error_m(context.tuning)
        off_path_m = up_m + across_m * math.tan(glide_path_rad)
        self._survey_by_axis_m = np.array([across_m, across_m, up_m, off_path_m])
        self._active: Gast | None = None
        self._failed: dict[Gast, tuple[int, str]] = {}

    def take(self, measurement: Measurement) -> None:
        self._receiver.take(measurement)

    def correct(self, rover: Rover) -> Corrected:
        ranges = self._receiver.measure(rover)
        self._monitors.advance(rover.t_ns, ranges[LONG], rover.epoch.observations)
        for _ in range(3):
            epoch = self._receiver.correct(ranges, rover)
            if isinstance(epoch, str):
                return self._lose(epoch)
            self._watch(epoch)
            outcome = self._choose(epoch, rover)
            if isinstance(outcome, str):
                return self._lose(outcome)
            step_m = outcome.solved.fit.step_m.tolist()
            if math.hypot(*step_m[:UP]) < _LINEAR_M and abs(step_m[UP]) < _LINEAR_UP_M:
                self._active = outcome.gast
                handed, report = self._for_the_filter(outcome, epoch), self._report(outcome, epoch)
                return Corrected(handed, report, reference_error_m=self._survey_m)
            rover = rover._replace(llh=outcome.llh)
        return self._lose("a position that settles")

    def _lose(self, what: str) -> Corrected:
        self._active = None
        self._failed.clear()
        return waiting_for(what)

    def _watch(self, epoch: Epoch) -> None:
        streams = epoch.streams
        self._monitors.watch_divergence(streams.get(LONG, next(iter(streams.values()))))
        if LONG in streams and SHORT in streams:
            self._monitors.watch_smoothing(streams[LONG], streams[SHORT])
        if DIVERGENCE_FREE in streams and IONOSPHERE_FREE in streams:
            self._monitors.watch_gradient(streams[DIVERGENCE_FREE], streams[IONOSPHERE_FREE])

    def _choose(self, epoch: Epoch, rover: Rover) -> _Outcome | str:
        """A service that has failed is left alone for a while, if another will do."""
        failed, t_ns = self._failed, rover.t_ns
        resting = {gast for gast, (until_ns, _) in failed.items() if t_ns < until_ns}
        outside: dict[Gast, _Outcome] = {}
        for gast in sorted(self._ladder, key=resting.__contains__):
            outcome = self._try(gast, epoch, rover)
            if isinstance(outcome, str):
                failed[gast] = t_ns + _RECOVERY_NS, outcome
            elif outcome.is_inside:
                failed.pop(gast, None)
                return outcome
            else:
                outside[gast] = outcome
                failed[gast] = t_ns + _RECOVERY_NS, "levels inside the alert limits"
        if not outside:
            return failed[self._ladder[-1]][1]
        gast = self._active if self._active in outside else min(outside, key=self._ladder.index)
        del failed[gast]
        return outside[gast]

    def _try(self, gast: Gast, epoch: Epoch, rover: Rover) -> _Outcome | str:
        if lack := epoch.lacks.get(gast.bounded) or epoch.lacks.get(gast.guidance):
            return lack
        solved = self._solver.solve(gast, epoch.streams, epoch.ranges[LONG])
        if isinstance(solved, str):
            return solved
        along_m, left_m, up_m, _ = solved.fit.step_m.tolist()
        cosine, sine = math.cos(self._heading_rad), math.sin(self._heading_rad)
        step_n_m = along_m * cosine + left_m * sine, along_m * sine - left_m * cosine, -up_m
        llh, rows, data = moved(rover.llh, step_n_m), epoch.streams[gast.bounded], epoch.data

        k_ephemeris = data.block1.k_approach_gps if data.block1 else 0.0
        if gast is not GAST_C and data.block3:
            k_ephemeris = data.block3.k_gps
        p = max(epoch.frames[each].decorrelation for each in (gast.guidance, gast.bounded))
        bias_m = epoch.bound.range_bias_m(rows["elevation_rad"])
        front_m = self._front_m(gast, solved, epoch, math.hypot(*rover.vel_n[:2]))
        threats = Threats(
            p, epoch.distance_m, k_ephemeris or K_FFMD[4], epoch.bound.one_side, front_m
        )
        added_m = abs(solved.apart_m) + self._survey_by_axis_m
        axes = bounds(solved.fit, rows, bias_m, added_m, threats)
        if not math.isfinite(sum(map(sum, axes))):
            return "B-values of two reference receivers for each satellite"
        levels_m = (
            self._across_m(axes[ALONG].level_m, axes[LATERAL].level_m),
            axes[VERTICAL].level_m,
        )
        limits_m = self._operation.hal_m, self._operation.val_m
        limits_m = self._approach.limits_m(llh) if self._approach else limits_m
        return _Outcome(gast, solved, llh, axes, levels_m, limits_m, bias_m)

    def _front_m(self, gast: Gast, solved: Solved, epoch: Epoch, speed_mps: float) -> Floats:
        if gast is GAST_F_FREE:
            return np.zeros(4)
        lag_s = 0.0 if gast is GAST_F else gast.guidance.smoothing_s
        most_m = STEEPEST * (epoch.distance_m + 2.0 * lag_s * speed_mps)
        rows = epoch.streams[gast.guidance], epoch.streams[gast.bounded]
        levels_m = front_levels_m(solved.fit, *rows, most_m, self._glide_path_rad)
        return levels_m + self._survey_by_axis_m

    def _across_m(self, along_m: float, lateral_m: float) -> float:
        """Without a runway no direction is the lateral one, so both are bounded."""
        return lateral_m if self._approach else math.hypot(along_m, lateral_m)

    def _for_the_filter(self, outcome: _Outcome, epoch: Epoch) -> Records:
        """The ranges of 100 s serve while they can: they are the most, and on one clock."""
        stream, barred = outcome.gast.bounded, self._monitors.held
        if outcome.gast is GAST_F_FREE:
            barred = self._monitors.faulty
        elif LONG in epoch.streams:
            stream = LONG
        hand_over(epoch.ranges[stream], epoch.streams[stream], barred, outcome.bias_m)
        return epoch.ranges[stream]

    def _report(self, outcome: _Outcome, epoch: Epoch) -> ServiceReport:
        gast, solved, llh, axes, (across_m, vertical_m), (hal_m, val_m), _ = outcome
        selected, apart_m = self._ladder[0], solved.apart_m.tolist()
        details: dict[str, float | int | str] = {
            "selected": selected.state,
            "station": epoch.data.station,
            "distance_m": epoch.distance_m,
            "bias_bound": epoch.bound.method,
            "along_level_m": axes[ALONG].level_m,
            "max_gain": float(abs(solved.fit.gains[VERTICAL]).max()),
        }
        for name, axis in (("vertical", VERTICAL), ("lateral", LATERAL)):
            each = axes[axis]
            details[f"{name}_h0_m"], details[f"{name}_h1_m"] = each.h0_m, each.h1_m
            details[f"{name}_ephemeris_m"] = each.ephemeris_m
            details[f"{name}_front_m"], details[f"{name}_bias_m"] = each.front_m, each.bias_m
            details[f"{name}_dsigma_m"] = abs(apart_m[axis])
        if self._approach:
            details.update(self._approach.deviations(llh)._asdict())
        waiting = None
        if gast is not selected:
            waiting = self._failed.get(selected, (0, "levels inside the alert limits"))[1]
            waiting = f"{waiting}, for {selected.title}"
        return ServiceReport(
            state=gast.state,
            waiting=waiting,
            corrections=Corrections.GBAS,
            llh=llh,
            hpl_m=across_m,
            vpl_m=vertical_m,
            hal_m=hal_m,
            val_m=val_m,
            satellites=solved.fit.satellites,
            age_s=max(1e-9 * (epoch.t_ns - epoch.frames[gast.guidance].t_ns), 0.0),
            predicted_hpl_m=self._across_m(axes[ALONG].predicted_m, axes[LATERAL].predicted_m),
            predicted_vpl_m=axes[VERTICAL].predicted_m,
            details=details,
        )


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, before a port opens."""
    from fusion.augmentation.gbas.air_warm_up import warm_up_service

    warm_up_service(Airborne)
