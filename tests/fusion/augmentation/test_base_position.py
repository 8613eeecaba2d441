"""A base's position, right and wrong, in the levels."""

import functools

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from fusion.augmentation.base_position import BasePosition, survey_error_m
from fusion.augmentation.service import Context
from fusion.earth.wgs84 import displaced, to_ecef, to_llh
from fusion.events import EventLog
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.signals import SYSTEM_STRIDE, System
from fusion.measurements import BaseEpoch, Ephemerides, GnssEpoch
from fusion.settings import CorrectionsSettings, Settings
from fusion.solution import Severity
from fusion.tuning import resolve
from hil.in_memory import navigate
from tests.approaches import pair_settings, pair_stream
from tests.fusion.augmentation.test_dgnss import TWO, cut, service_errors
from tests.pairs import PAIRS, SHORT, STROMLO
from tests.recordings import events


def misplaced_e(pair, off_n_m):
    return to_ecef(displaced(to_llh(pair.base_e), off_n_m))


def watched(pair, off_n_m=(0.0, 0.0, 0.0), change=lambda epoch: epoch, **keys):
    """Give, for each of the base's epochs, whether it passes and its bounds; and the events."""
    settings = Settings(corrections=CorrectionsSettings(**keys))
    tuning, log, seen = resolve(settings), EventLog(), []
    front_end = FrontEnd(settings, tuning.profile)
    position = BasePosition(Context(tuning, front_end, log), "key", keys.get("base_tolerance_m"))
    position.state(misplaced_e(pair, off_n_m))
    for each in pair.stream():
        if isinstance(each, Ephemerides):
            front_end.ephemerides.add(each.records)
        elif isinstance(each, BaseEpoch):
            position.check(change(each.epoch))
            if np.isfinite(position.distance_m):
                seen.append((position.llh is not None, *position.error_m))
    return np.array(seen).T, log.take()


@functools.cache
def corrected(off_n_m, method="dgnss", **keys):
    settings = SHORT.rig(TWO).settings
    stated_e = misplaced_e(SHORT, off_n_m)
    corrections = CorrectionsSettings(method=method, base_position_ecef_m=stated_e, **keys)
    return navigate(replace(settings, corrections=corrections), cut(20))


@pytest.mark.parametrize("name", PAIRS)
def test_a_real_surveyed_base_is_never_refused(name):
    (passes, _, _), told = watched(PAIRS[name], base_sigma_m=0.01)
    assert len(passes) > 10 and passes.all() and not told


def test_the_bound_tightens_but_the_slow_errors_stay_in_it():
    (_, across_m, vertical_m), _ = watched(STROMLO)
    for bound_m in (across_m, vertical_m):
        assert 5.0 < bound_m[-1] < bound_m[200] - 2.0 and bound_m[200] < 0.7 * bound_m[0]


@pytest.mark.parametrize(("up_m", "keys"), [(10.0, {}), (8.0, {"base_sigma_m": 0.01})])
def test_an_error_that_one_fix_lets_pass_is_refused_once_the_fix_has_averaged(up_m, keys):
    (passes, _, _), (refusal,) = watched(SHORT, (0.0, 0.0, -up_m), **keys)
    assert passes[0] and not passes[120:].any() and refusal.severity is Severity.WARNING


def test_a_tolerance_lets_a_wrong_position_pass_but_not_a_wrong_sigma():
    (passes, across_m, _), told = watched(SHORT, (40.0, 0.0, 0.0), base_tolerance_m=100.0)
    assert passes.all() and (across_m > 40.0).all() and not told
    keys = {"base_tolerance_m": 100.0, "base_sigma_m": 0.02}
    (passes, _, _), (refusal,) = watched(SHORT, (40.0, 0.0, 0.0), **keys)
    assert not passes.any() and "corrections.base_sigma_m, 0.02 m" in refusal.message
    assert watched(SHORT, (40.0, 0.0, 0.0), base_sigma_m=20.0)[0][0].all()


def test_a_base_whose_own_fix_has_no_level_has_no_bound():
    def galileo_alone(epoch):
        signals = epoch.observations
        return GnssEpoch(
            epoch.t_receiver_ns, signals[signals["sat"] // SYSTEM_STRIDE == System.GALILEO]
        )

    (passes, across_m, vertical_m), _ = watched(SHORT, change=galileo_alone)
    assert passes.all() and np.isinf([across_m, vertical_m]).all()


def test_a_stated_sigma_is_bounded_at_the_budget():
    tuning = resolve(Settings(corrections=CorrectionsSettings(base_sigma_m=2.0)))
    (across_m, vertical_m), budget = survey_error_m(tuning), tuning.operation.budget
    assert stats.rayleigh.sf(across_m, scale=2.0) == pytest.approx(budget.phmi_horizontal)
    assert 2 * stats.norm.sf(vertical_m, scale=2.0) == pytest.approx(budget.phmi_vertical)


@pytest.mark.parametrize("method", ["dgnss", "rtk"])
@pytest.mark.parametrize("keys", [{"base_tolerance_m": 100.0}, {"base_sigma_m": 15.0}])
def test_the_service_bounds_what_a_wrong_base_does(method, keys):
    out = corrected((30.0, -20.0, 35.0), method, **keys)
    errors = service_errors(out)
    assert not events(out, "base_position") and (errors.vertical_m > 30.0).all()
    assert np.isfinite(errors.rows["vpl_m"]).all() and not errors.misleading.any()


def test_gbas_adds_a_stated_sigma_to_its_levels():
    plain = pair_settings(SHORT)
    stated = replace(plain, corrections=replace(plain.corrections, base_sigma_m=0.5))
    without, added = (navigate(s, pair_stream(SHORT, 30)).reports[-1] for s in (plain, stated))
    assert added.service.vpl_m - without.service.vpl_m == pytest.approx(5.33 * 0.5, abs=0.01)
