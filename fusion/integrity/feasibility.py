"""Refuses at the start integrity settings under which no level could ever be given."""

import numpy as np

from fusion.errors import InputError
from fusion.gnss.error_model import P_CONST, P_SAT
from fusion.gnss.signals import System
from fusion.integrity.fault_modes import MAX_MODES, list_fault_modes
from fusion.integrity.inertial import MAX_FILTERS
from fusion.numerics.arrays import Floats
from fusion.operations import resolve_operation
from fusion.tuning import Tuning

_SATELLITES = 8
"""Of each of two constellations: a modest open sky."""


def check_feasible(tuning: Tuning, support: Floats, systems: list[System]) -> None:
    """Judge the priors of the two requested constellations that fail least."""
    method, budget = tuning.method, resolve_operation(tuning.settings.integrity).budget
    if method == "inertial" and tuning.settings.imu is None:
        raise InputError('integrity.method "inertial" needs an [imu]; without one use "snapshot"')
    best = sorted(systems, key=lambda s: support[s, P_CONST] + _SATELLITES * support[s, P_SAT])[:2]
    names = " and ".join(f"integrity.{system.name.lower()}" for system in best)
    risk = budget.phmi_vertical + budget.phmi_horizontal
    all_fail = float(np.prod(support[best, P_CONST]))
    if all_fail >= risk and any(_is_set(tuning, system) for system in best):
        raise InputError(
            f"{names}: by p_const every constellation fails at once with probability {all_fail:g}, "
            f"which nothing can monitor and the budget of {risk:g} cannot take; lower p_const, "
            "or raise phmi_vertical and phmi_horizontal"
        )
    system = np.repeat(np.array(best, np.int64), _SATELLITES)
    everything = np.ones(len(system), np.bool_)
    modes = list_fault_modes(
        support[system, P_SAT], system, support[:, P_CONST].copy(), everything, budget.p_thres
    )
    limit = MAX_FILTERS if method == "inertial" else MAX_MODES
    if modes.unmonitored + modes.prior[limit:].sum() >= risk:
        raise InputError(
            f"{names}: with these priors {len(system)} satellites need more than the {limit} fault "
            f'modes that method "{method}" monitors to meet the budget of {risk:g}; lower p_sat, '
            "or raise phmi_vertical and phmi_horizontal"
        )


def _is_set(tuning: Tuning, system: System) -> bool:
    """One constellation on its default prior gives positions without levels, which is allowed."""
    return getattr(tuning.settings.integrity, system.name.lower()).p_const is not None
