import math
from typing import get_args

import pytest

from fusion.errors import InputError
from fusion.operations import OPERATIONS, resolve_operation
from fusion.settings import IntegritySettings, OperationName


@pytest.mark.parametrize("name", get_args(OperationName))
def test_every_operation_spends_one_in_ten_million_and_keeps_some_for_each_axis(name):
    operation = resolve_operation(IntegritySettings(operation=name))
    budget = operation.budget
    assert operation == OPERATIONS[name]
    assert budget.phmi_vertical + budget.phmi_horizontal == pytest.approx(1e-7, rel=1e-12, abs=0)
    assert min(budget) > 0
    assert (budget.phmi_horizontal > budget.phmi_vertical) == math.isinf(operation.val_m)


def test_overrides_replace_only_what_they_name():
    operation = resolve_operation(IntegritySettings(val_m=12, pfa_vertical=1e-5))
    assert (operation.hal_m, operation.val_m, operation.emt_m) == (40, 12, 15)
    assert operation.budget == OPERATIONS["lpv200"].budget._replace(pfa_vertical=1e-5)


def test_a_tighter_budget_monitors_rarer_faults():
    budget = resolve_operation(IntegritySettings(phmi_vertical=8e-9)).budget
    assert budget.p_thres == pytest.approx(6e-9, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("key", "value"), [("p_thres", 1e-7), ("p_thres", 1e-3), ("phmi_vertical", 1e-30)]
)
def test_a_budget_that_cannot_be_met_names_its_key(key, value):
    with pytest.raises(InputError, match=f"integrity.{key}"):
        resolve_operation(IntegritySettings(**{key: value}))
