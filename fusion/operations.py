"""Alert limits and risk budgets, from oceanic flight to CAT I."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from fusion.errors import InputError
from fusion.settings import IntegritySettings, OperationName

FAULT_S = 3600.0
"""How long the priors take a fault of a satellite or constellation to last."""

_MOST_UNMONITORED = 0.85
_SMALLEST_RISK = 1e-15  # below this, round-off in the sum of the priors would matter


class Budget(NamedTuple):
    """Probabilities: of integrity over the exposure time, and of a false alert in one test."""

    phmi_vertical: float
    """Of an error beyond the level without an alert."""
    phmi_horizontal: float
    pfa_vertical: float
    """Of a detection without a fault."""
    pfa_horizontal: float
    p_thres: float
    """Fault modes are monitored until the rest are together no more likely than this."""
    p_emt: float
    """Modes at least this likely count towards the effective monitor threshold."""
    tests: float = 1.0
    """How many independent tests share the risk of the monitored modes."""


@dataclass(frozen=True, slots=True)
class Operation:
    """What an operation demands. A limit that it does not set is infinite."""

    hal_m: float
    val_m: float
    emt_m: float
    sigma_accuracy_m: float
    """Vertical, one sigma."""
    budget: Budget
    exposure_s: float = 150.0
    time_to_alert_s: float = 6.0

    def prior_factor(self, memory_s: float = 0.0) -> float:
        """A prior is of a fault at one instant, and more begin in the exposure and the memory."""
        return 1.0 + (self.exposure_s + memory_s) / FAULT_S

    def allot(self, share: float) -> "Operation":
        """Give a monitor its share of the integrity budget, for one test in each time to alert."""
        budget = self.budget
        vertical, horizontal = share * budget.phmi_vertical, share * budget.phmi_horizontal
        return replace(
            self,
            budget=budget._replace(
                phmi_vertical=vertical,
                phmi_horizontal=horizontal,
                p_thres=min(budget.p_thres, _MOST_UNMONITORED * (vertical + horizontal)),
                p_emt=budget.p_emt * self.prior_factor(),
                tests=max(self.exposure_s / self.time_to_alert_s, 1.0),
            ),
        )


_VERTICAL = Budget(9.8e-8, 2e-9, 3.9e-6, 9e-7, 6e-8, 1e-5)
# A tenth of the risk stays with the vertical, so that the published VPL is a valid bound too.
_LATERAL = Budget(1e-8, 9e-8, 1e-7, 9e-7, 6e-8, 1e-5)
_NONE = math.inf
_SIGMAS_95 = 1.96

OPERATIONS: dict[OperationName, Operation] = {
    "oceanic": Operation(7408.0, _NONE, _NONE, _NONE, _LATERAL, 3600.0, 300.0),
    "enroute": Operation(3704.0, _NONE, _NONE, _NONE, _LATERAL, 3600.0, 300.0),
    "terminal": Operation(1852.0, _NONE, _NONE, _NONE, _LATERAL, 3600.0, 15.0),
    "lnav": Operation(556.0, _NONE, _NONE, _NONE, _LATERAL, 3600.0, 8.0),
    "lnav_vnav": Operation(556.0, 50.0, _NONE, _NONE, _VERTICAL),
    "lpv": Operation(40.0, 50.0, _NONE, 20.0 / _SIGMAS_95, _VERTICAL),
    "apv1": Operation(40.0, 50.0, _NONE, 20.0 / _SIGMAS_95, _VERTICAL),
    "lpv200": Operation(40.0, 35.0, 15.0, 1.87, _VERTICAL),
    "apv2": Operation(40.0, 20.0, _NONE, 8.0 / _SIGMAS_95, _VERTICAL),
    "cat1": Operation(40.0, 10.0, 15.0, 1.87, _VERTICAL),
}


def resolve_operation(settings: IntegritySettings) -> Operation:
    """Apply a config's overrides to its operation.

    Unless it is given, ``p_thres`` stays the same fraction of the integrity budget.
    """
    preset = OPERATIONS[settings.operation]
    values = {key: getattr(settings, key, None) for key in Budget._fields}
    given = {key: float(value) for key, value in values.items() if value is not None}
    for key, value in given.items():
        if not _SMALLEST_RISK <= value < 0.5:
            raise InputError(
                f"integrity.{key} is {value:g}, which no bound can be computed for; "
                f"give a probability from {_SMALLEST_RISK:g} to below 0.5"
            )
    budget = preset.budget._replace(**given)
    total = budget.phmi_vertical + budget.phmi_horizontal
    if "p_thres" not in given:
        scale = total / (preset.budget.phmi_vertical + preset.budget.phmi_horizontal)
        budget = budget._replace(p_thres=budget.p_thres * scale)
    if budget.p_thres >= total or math.isclose(budget.p_thres, total):
        raise InputError(
            f"integrity.p_thres ({budget.p_thres:g}) lets unmonitored faults use up the whole "
            f"integrity budget; set it below phmi_vertical + phmi_horizontal ({total:g})"
        )
    hal_m, val_m = float(settings.hal_m or preset.hal_m), float(settings.val_m or preset.val_m)
    exposure_s = float(preset.exposure_s if settings.exposure_s is None else settings.exposure_s)
    return replace(preset, hal_m=hal_m, val_m=val_m, budget=budget, exposure_s=exposure_s)
