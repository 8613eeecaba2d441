"""Residual RAIM and the estimator adjustment, through the navigator."""

import functools

import numpy as np
import pytest
from msgspec.structs import replace

from fusion.integrity import adjustment, methods
from fusion.settings import IntegritySettings, Settings
from fusion.solution import Integrity
from fusion.warm_up import warm_up_run
from hil.in_memory import navigate
from tests import recordings
from tests.recordings import errors_from, recording, tow_s
from tests.shared_data import data_path

RAIM = {"method": "raim"}
ADJUSTED = {"method": "snapshot", "operation": "lpv", "hal_m": 5.0, "val_m": 5.0}


def run(settings, stream, **keys):
    return navigate(replace(settings, integrity=replace(settings.integrity, **keys)), stream)


@functools.cache
def esbc(**keys):
    """Run the first four hours."""
    settings, stream = recordings.esbc()
    return run(settings, recordings.span(stream, 345_599, 359_999), **keys)


def dc3(scenario, **keys):
    source = data_path(f"fusion/dc3-flight-2004/scen{scenario}.obs.gz")
    return run(*recording("dc3", f'gnss.source="{source}"'), **keys)


def own_solutions(out):
    """Give the monitor's own positions and levels, as rows."""
    fields = [("t_ns", "i8"), ("llh", "f8", 3), ("hpl_m", "f8"), ("vpl_m", "f8")]
    return np.array([(r.t_ns, r.snapshot_llh, r.hpl_m, r.vpl_m) for r in out.reports], fields)


@pytest.mark.parametrize("keys", [RAIM, ADJUSTED], ids=["raim", "adjusted"])
def test_esbc_is_bounded_without_a_false_alert(keys):
    out = esbc(**keys)
    for rows in out.rows, own_solutions(out):
        assert len(rows) == 480 and np.isfinite(rows["vpl_m"]).all()
        assert not errors_from(rows, recordings.ESBC_ANTENNA_E).misleading.any()
    assert [event.kind for event in out.events] == ["mode"]


def test_adjustment_moves_the_position_and_lowers_the_levels_unless_turned_off():
    on, off = (own_solutions(esbc(**ADJUSTED, **key)) for key in ({}, {"adjust_estimator": False}))
    lower = (on["hpl_m"] < off["hpl_m"]) | (on["vpl_m"] < off["vpl_m"])
    assert lower.mean() > 0.5
    assert ((on["llh"] != off["llh"]).any(axis=1) == lower).all()


@pytest.mark.parametrize(
    "keys", [RAIM, {**ADJUSTED, "operation": "lnav"}], ids=["raim", "adjusted"]
)
def test_dc3_excludes_g27_from_its_first_faulty_epoch_and_nothing_else(keys):
    clean, faulty = dc3(1, **keys), dc3(3, **keys)
    assert not any(report.excluded or report.test_ratio > 1 for report in clean.reports)
    for report in faulty.reports:
        assert report.excluded == (("G27",) if tow_s(report.t_ns) > 400825.5 else ())
        assert report.integrity != Integrity.ALERT
    errors = errors_from(faulty.rows, recordings.ecef(clean.rows["llh"]))
    assert np.isfinite(errors.rows["hpl_m"]).all() and not errors.misleading.any()


@pytest.mark.parametrize(
    ("keys", "expected"),
    [({}, {"evaluate_adjusted"}), ({"adjust_estimator": False}, set()), (RAIM, {"evaluate_raim"})],
)
def test_the_warm_up_run_compiles_only_what_is_chosen(monkeypatch, keys, expected):
    called = set()
    for module, name in (adjustment, "evaluate_adjusted"), (methods, "evaluate_raim"):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, n=name, f=real: called.add(n) or f(*a))
    navigate(*warm_up_run(Settings(integrity=IntegritySettings(**keys))))
    assert called == expected
