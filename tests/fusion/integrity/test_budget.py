"""The budget is spent once: over the monitors, the tests of the exposure time, and the memory."""

import numpy as np
import pytest
from scipy.stats import norm

from fusion.integrity import inertial
from fusion.integrity.levels import Subsets, detect_and_bound
from fusion.navigator import Navigator
from fusion.operations import OPERATIONS
from fusion.settings import ImuSettings, IntegritySettings, Settings
from fusion.tuning import GROWTH_SHARE, resolve
from hil.simulator.flight import simulate
from hil.simulator.legs import Cruise
from tests.flights import fly
from tests.fusion.integrity.test_alerts import SLOW
from tests.fusion.integrity.test_inertial import WEAVE, faulty, integrity


def risk(operation):
    return operation.budget.phmi_vertical + operation.budget.phmi_horizontal


@pytest.mark.parametrize("name", OPERATIONS)
@pytest.mark.parametrize("method", ["inertial", "snapshot"])
def test_the_shares_add_up_to_the_operations_budget(name, method):
    section = IntegritySettings(operation=name, method=method)
    tuning = resolve(Settings(imu=ImuSettings(), integrity=section))
    monitors = [tuning.operation] + [tuning.bank_operation] * (method == "inertial")
    whole = risk(OPERATIONS[name])
    assert sum(map(risk, monitors)) + GROWTH_SHARE * whole == pytest.approx(whole, rel=1e-9, abs=0)
    assert all(each.budget.p_thres < risk(each) for each in monitors)


@pytest.mark.parametrize(("name", "tests"), [("lpv200", 25), ("lnav", 450)])
def test_each_test_of_the_exposure_time_has_its_part_of_the_risk(name, tests):
    budget = OPERATIONS[name].allot(1.0).budget
    one, none = np.ones((3, 1)), np.zeros((3, 1))
    levels = detect_and_bound(Subsets(one, none, none, one), np.ones(1), 0.0, budget, 1.0)
    assert levels.vpl_m == pytest.approx(norm.isf(budget.phmi_vertical / tests / 2), abs=0.003)


def test_a_banks_priors_grow_with_its_age_and_it_is_replaced_without_a_gap(monkeypatch):
    monkeypatch.setattr(inertial, "MEMORY_NS", 400 * 10**9)
    flight = simulate(faulty(legs=(*WEAVE, Cruise(duration_s=420)), overrides=SLOW))
    navigator, banks, priors, levels_m = Navigator(flight.settings), [], [], []
    for measurement in flight.measurements():
        outputs = navigator.push(measurement)
        if (bank := navigator._monitor._bank) and bank.levels:
            banks += [bank] * (bank not in banks)
            priors.append(bank._modes.prior.max(where=bank._modes.prior < 1, initial=0))
            levels_m += [each.rows["vpl_m"].max() for each in outputs if hasattr(each, "rows")]
    assert len(banks) == 2
    assert [priors[0], priors[-1]] == pytest.approx([1e-4 * (1 + 450 / 3600)] * 2, rel=0.01)
    assert max(priors) > 1e-4 * (1 + 550 / 3600)
    assert np.max(levels_m) < 35.0


def test_the_commitments_give_larger_levels_than_the_defaults():
    flight = faulty(legs=WEAVE, overrides=SLOW)
    (usual, _), (committed, errors) = (
        fly(flight, integrity(support=each)) for each in ("default", "committed")
    )
    sigma_m = {row["sat"]: row["sigma_m"] for row in committed.reports[-1].satellites}
    assert all(
        2.44 < m < 4.0 if sat < 100 else 6.0 < m < 7.0 for sat, m in sigma_m.items() if m > 0
    )
    assert committed.rows["vpl_m"][-1] > 2.0 * usual.rows["vpl_m"][-1]
    assert not errors.misleading.any()
