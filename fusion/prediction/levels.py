"""Protection levels for a sky that has not been measured, from the node's own integrity core."""

import math
from collections.abc import Callable

import numpy as np

from fusion.gnss.error_model import P_CONST, lasting_support, range_model
from fusion.gnss.signals import SYSTEM_STRIDE
from fusion.integrity import adjustment
from fusion.integrity.adjustment import limits_of
from fusion.integrity.araim import evaluate, exclusion_share
from fusion.integrity.constellations import (
    CHECKING_SATELLITES,
    GPS,
    QZSS,
    WATCHED_PRIOR,
    is_affordable,
    is_watchable,
    less,
)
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

Times = slice | Bools
Fill = Callable[[Sources, Budget, Times, Floats], None]
"""Writes the figures of the chosen times."""

_NO_LIMITS = (math.inf, math.inf, math.inf, math.inf)


class LevelPredictor:
    """Predicts what the snapshot or RAIM monitor would give while it detects nothing.

    The inertial and batch methods are predicted by the snapshot levels of each instant;
    ``fusion.prediction.batch`` looks back over a window. A barometer counts as weather-corrected.
    """

    def __init__(self, settings: Settings, assumptions: Assumptions = "node") -> None:
        self.tuning = tuning = resolve(settings)
        self.assumptions, self.operation, longer = assumptions, tuning.operation, 1.0
        if assumptions == "node":
            longer = self.operation.prior_factor()
        else:  # The published studies give the whole budget to one epoch.
            self.operation = resolve_operation(settings.integrity)
        self.mask_rad = math.radians(tuning.profile.elevation_mask_deg)
        model, baro = range_model(settings.integrity, tuning.profile), tuning.baro_support
        baro_m2 = baro.sigma_integrity_m**2, baro.sigma_accuracy_m**2
        baro_row = *baro_m2, baro.b_nom_m, longer * baro.p_fault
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
        sats = np.array(sats, np.int64)
        if toward_n.shape != (len(usable), len(sats), 3) or usable.shape != toward_n.shape[:2]:
            raise ValueError(f"{len(sats)} satellites do not fit directions of {toward_n.shape}")
        given_m2 = np.empty((len(usable), 0 if variances_m2 is None else len(sats), 2))
        if variances_m2 is not None:
            given_m2[..., 0], given_m2[..., 1] = variances_m2

        def fill(sources: Sources, budget: Budget, times: Times, figures: Floats) -> None:
            sky = toward_n[times], usable[times], given_m2[times]
            if self.tuning.method != "raim":
                _fill_snapshots(sources, sats, *sky, budget, self.share, self._adjust_for, figures)
                return
            for k, instant in enumerate(zip(*sky, strict=True)):
                problem = pose(sources, sats, *instant)
                residual_m, active = np.zeros(len(problem.prior)), np.ones(len(problem.prior), bool)
                out = evaluate_raim(problem, residual_m, active, budget, self.share)
                figures[k] = out.hpl_m, out.vpl_m, out.emt_m, out.sigma_accuracy_m

        return self.judged(self.figures(fill, sats, usable), usable)

    def figures(self, fill: Fill, sats: Ints, usable: Bools) -> Floats:
        """Give ``FIGURES``, (t, 4), watching GPS at the times at which the node would."""
        budget, prior = self.operation.budget, float(self.sources.constellation_prior[GPS])

        def under(gps_prior: float, budget: Budget, times: Times) -> Floats:
            priors, figures = (
                self.sources.constellation_prior.copy(),
                np.empty((len(usable[times]), 4)),
            )
            priors[GPS] = gps_prior
            fill(self.sources._replace(constellation_prior=priors), budget, times, figures)
            return figures

        watches = self.assumptions == "node" and self.tuning.watches_gps
        if not (watches and is_watchable(prior, budget)):
            return under(prior, budget, slice(None))
        others = ~np.isin(sats // SYSTEM_STRIDE, (GPS, QZSS))
        checked = usable[:, others].sum(axis=1) >= CHECKING_SATELLITES
        figures = np.full((len(usable), 4), math.inf)
        figures[checked] = under(WATCHED_PRIOR, budget, checked)
        over = ~((figures[:, 0] < self.operation.hal_m) & (figures[:, 1] < self.operation.val_m))
        watched, plain = figures[over], under(0.0, less(budget, prior), over)
        figures[over] = np.where(is_affordable(watched.T, plain.T)[:, None], watched, plain)
        return figures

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
