import pytest

from tests.change_indicator.comparison import RESULTS, differences, result_path
from tests.change_indicator.flights import FLIGHTS, read_table


@pytest.mark.parametrize("flight", FLIGHTS)
def test_results_are_as_committed(flight):
    tables = FLIGHTS[flight]()
    assert {result_path(flight, name) for name in tables} == set(RESULTS.glob(f"{flight}.*"))
    lines = [
        f"{flight}, {name}, {line}"
        for name, table in tables.items()
        for line in differences(read_table(result_path(flight, name)), table)
    ]
    if lines:
        remedy = "If that is meant, run `python -m tests.change_indicator` and commit the results."
        pytest.fail("\n".join([*lines, remedy]), pytrace=False)


@pytest.mark.parametrize(
    ("column", "change", "noticed"),
    [
        ("height_m", lambda old: float(old) + 0.002, True),
        ("height_m", lambda old: float(old) + 0.0002, False),
        ("lat_deg", lambda old: float(old) + 2e-8, True),
        ("vpl_m", lambda old: float(old) * 1.002, True),
        ("vpl_m", lambda old: float(old) * 1.0002, False),
        ("vpl_m", lambda old: "", True),
        ("vpl_m", lambda old: "nan", True),
        ("satellites", lambda old: int(old) + 1, True),
        ("mode", lambda old: "gnss", True),
    ],
)
def test_a_small_change_is_noticed_and_rounding_is_not(column, change, noticed):
    stored, now = (read_table(result_path("plain", "rows")) for _ in range(2))
    now[-1][column] = str(change(now[-1][column]))
    places = [line.split(" s, ")[0] for line in differences(stored, now)]
    assert places == [f"{column}: first at {stored[-1]['gps_tow_s']}"] * noticed


def test_a_lost_event_is_noticed():
    stored = read_table(result_path("faulty", "events"))
    assert differences(stored, stored[:-1]) == [f"{len(stored)} lines became {len(stored) - 1}"]


def test_the_bank_of_filters_is_first_to_see_a_fault_of_the_faulty_flight():
    epochs = read_table(result_path("faulty", "epochs"))
    assert any(float(e["inertial_test_ratio"] or 0) > 1 > float(e["test_ratio"]) for e in epochs)
