"""Protection levels for a sky that has not been measured, from the node's own integrity core."""

import math

import numpy as np

from fusion.gnss.error_model import P_CONST, lasting_support, range_model
from fusion.integrity import adjustment
from fusion.integrity.adjustment import limits_of
from fusion.integrity.araim import evaluate, exclusion_share
from fusion.integrity.raim import evaluate_raim
from fusion.numerics.arrays import Bools, Floats, Ints, Records, aligned_dtype
from fusion.numerics.compiled import kernel
from fusion.operations import OPERATIONS, Budget, resolve_operation
from fusion.prediction.problems import Sources, pose
from fusion.prediction.range_errors import Assumptions, tabulate
from fusion.settings import Settings
from fusion.tuning import resolve

FIGURES = ("hpl_m", "vpl_m", "emt_m", "sigma_accuracy_m")
LEVEL_DTYPE = aligned_dtype(satellites=np.int64, **dict.fromkeys(FIGURES, float), available=bool)
"""A figure is infinite where there is none. ``available`` is all four within their limits."""

_NO_LIMITS = (math.inf, math.inf, math.inf, math.inf)


class LevelPredictor:
    """Predicts what the snapshot or RAIM monitor would give while it detects nothing.

    The inertial and batch methods are predicted by the snapshot levels of each instant;
    ``fusion.prediction.batch`` looks back over a window. A barometer counts as weather-corrected.
    """

    def __init__(self, settings: Settings, assumptions: Assumptions = "node") -> None:
        self.tuning = tuning = resolve(settings)
        # The published studies give the whole budget to one epoch.
        self.operation = (
            tuning.operation if assumptions == "node" else resolve_operation(settings.integrity)
        )
        self.assumptions, longer = (
            assumptions,
            tuning.operation.prior_factor() if assumptions == "node" else 1.0,
        )
        self.mask_rad = math.radians(tuning.profile.elevation_mask_deg)
        model, baro = range_model(settings.integrity, tuning.profile), tuning.baro_support
        baro_row = (
            baro.sigma_integrity_m**2,
            baro.sigma_accuracy_m**2,
            baro.b_nom_m,
            longer * baro.p_fault,
        )
        support = lasting_support(model.support, longer)
        self.sources = Sources(
            *tabulate(tuning, model, assumptions),
            support,
            support[:, P_CONST].copy(),
            np.array([baro_row] if settings.baro else [], np.float64).reshape(-1, 4),
        )
        self.share = _all_in_view_share(self.sources) if assumptions == "node" else 1.0
        # The published tool adjusts for the operation's own limits, whatever limit is then judged.
        aim = self.operation if assumptions == "node" else OPERATIONS[settings.integrity.operation]
        adjusts = settings.integrity.adjust_estimator and assumptions != "joerger"
        self._adjust_for = limits_of(aim) if adjusts else _NO_LIMITS

    def levels(
        self,
        sats: Ints,
        elevation_rad: Floats,
        azimuth_rad: Floats,
        usable: Bools,
        variances_m2: tuple[Floats, Floats] | None = None,
    ) -> Records:
        """Give a ``LEVEL_DTYPE`` row for each time; all but ``sats`` broadcast to (t, n).

        Nothing is masked here, but a satellite with no direction is left out. ``variances_m2``, for
        integrity and for accuracy, replace those of a strong and settled range.
        """
        elevation_rad, azimuth_rad, usable = np.broadcast_arrays(
            np.atleast_2d(elevation_rad), azimuth_rad, usable
        )
        toward_n, level = np.empty((*usable.shape, 3)), np.cos(elevation_rad)
        toward_n[..., 0] = level * np.cos(azimuth_rad)
        toward_n[..., 1] = level * np.sin(azimuth_rad)
        toward_n[..., 2] = -np.sin(elevation_rad)
        usable = np.logical_and(usable, np.isfinite(toward_n[..., 0]), order="C")
        return self.levels_toward(sats, toward_n, usable, variances_m2)

    def levels_toward(
        self,
        sats: Ints,
        toward_n: Floats,
        usable: Bools,
        variances_m2: tuple[Floats, Floats] | None = None,
    ) -> Records:
        """Do the same from unit lines of sight, (t, n, 3), which are finite where ``usable``."""
        sats, budget = np.array(sats, np.int64), self.operation.budget
        if toward_n.shape != (len(usable), len(sats), 3) or usable.shape != toward_n.shape[:2]:
            raise ValueError(f"{len(sats)} satellites do not fit directions of {toward_n.shape}")
        given_m2 = np.empty((len(usable), 0 if variances_m2 is None else len(sats), 2))
        if variances_m2 is not None:
            given_m2[..., 0], given_m2[..., 1] = variances_m2
        figures = np.empty((len(usable), 4))
        if self.tuning.method == "raim":
            for k in range(len(usable)):
                problem = pose(self.sources, sats, toward_n[k], usable[k], given_m2[k])
                residual_m, active = np.zeros(len(problem.prior)), np.ones(len(problem.prior), bool)
                out = evaluate_raim(problem, residual_m, active, budget, self.share)
                figures[k] = out.hpl_m, out.vpl_m, out.emt_m, out.sigma_accuracy_m
        else:
            _fill_snapshots(
                self.sources, sats, toward_n, usable, given_m2,
                budget, self.share, self._adjust_for, figures,
            )  # fmt: skip
        return self.judged(figures, usable)

    def judged(self, figures: Floats, usable: Bools) -> Records:
        """Set ``FIGURES``, (t, 4), against the operation's limits."""
        levels = np.zeros(len(figures), LEVEL_DTYPE)
        levels["satellites"] = usable.sum(axis=1)
        bounded = np.isfinite(figures[:, 0] + figures[:, 1])
        figures[~bounded, :3] = math.inf
        for name, values in zip(FIGURES, figures.T, strict=True):
            levels[name] = values
        levels["available"] = bounded & (figures <= limits_of(self.operation)).all(axis=1)
        return levels


def _all_in_view_share(sources: Sources) -> float:
    """Give the node's share of the budget while it excludes nothing, which no sky changes."""
    nothing = np.empty(0, np.bool_)
    empty = pose(sources, np.empty(0, np.int64), np.empty((0, 3)), nothing, np.empty((0, 2)))
    return exclusion_share(empty, nothing)


@kernel
def _fill_snapshots(
    sources: Sources,
    sats: Ints,
    toward_n: Floats,
    usable: Bools,
    given_m2: Floats,
    budget: Budget,
    share: float,
    adjust_for: adjustment.Figures,
    figures: Floats,
) -> None:
    zero_m, every = np.zeros(len(sats) + 1), np.ones(len(sats) + 1, np.bool_)
    for k in range(len(usable)):
        problem = pose(sources, sats, toward_n[k], usable[k], given_m2[k])
        residual_m, active = zero_m[: len(problem.prior)], every[: len(problem.prior)]
        out = evaluate(problem, residual_m, active, budget, share)
        best = out.hpl_m, out.vpl_m, out.emt_m, out.sigma_accuracy_m
        accuracy_m = adjustment.room_to_adjust_m(best, adjust_for)
        if accuracy_m > 0.0:
            out = adjustment.evaluate_adjusted(
                problem, residual_m, active, budget, share, accuracy_m
            )
            adjusted = out.hpl_m, out.vpl_m, out.emt_m, out.sigma_accuracy_m
            best = adjusted if adjustment.does_better(adjusted, best, adjust_for) else best
        for j in range(4):
            figures[k, j] = best[j]
