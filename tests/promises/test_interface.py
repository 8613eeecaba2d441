"""A program written against the first release keeps working: all may grow, and nothing may go."""

import copy
import enum
import json
from pathlib import Path

import msgspec
import pytest
import typer

from fusion.navigator import Navigator
from fusion.settings import FlagSettings
from hil.simulator.flight import simulate
from hil.simulator.scenario import load_scenario
from tests.promises import declared, written

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text(encoding="utf-8"))


def broken(then, now, place=""):
    """Say what was removed or changed, and what is newly required."""
    if isinstance(then, dict) and isinstance(now, dict):
        for name in then:
            if name in now:
                yield from broken(then[name], now[name], f"{place}/{name}")
            else:
                yield f"{place}/{name} is gone"
        for name in now.keys() - then.keys():
            if str(now[name]).endswith(declared.REQUIRED):
                yield f"{place}/{name} is new and required"
    elif isinstance(then, list) and isinstance(now, list):
        yield from (f"{place}/{item} is gone" for item in then if item not in now)
    elif then != now and not _became_optional(str(then), str(now)):
        yield f"{place} was {then!r} and is {now!r}"


def _became_optional(then, now):
    return now.startswith(then.removesuffix(declared.REQUIRED) + "default ")


TODAY = {
    "names": lambda _: declared.names(RELEASED["names"]),
    "commands": lambda _: declared.commands(),
    "configs": lambda _: declared.configs(),
    "event kinds": lambda _: declared.spelled_words(),
    "topics": written.topics,
    "files": written.columns,
}


@pytest.mark.parametrize("part", RELEASED)
def test_all_that_was_released_is_still_there(part, tmp_path):
    if lines := list(broken(RELEASED[part], TODAY[part](tmp_path), part)):
        pytest.fail("\n".join(lines), pytrace=False)


def test_a_program_can_still_add_a_test_to_the_flags():
    flight, seen = simulate(load_scenario(written.STORED / "flight.toml")), []
    navigator = Navigator(msgspec.structs.replace(flight.settings, flags=FlagSettings()))
    navigator.flags.tests.append(lambda row: seen.append(int(row["t_ns"])) or [])
    for measurement in flight.measurements():
        navigator.push(measurement)
    navigator.finish()
    assert len(seen) > 3 and seen == sorted(seen)


def test_a_removed_public_name_and_method_are_noticed(monkeypatch):
    before = TODAY["names"](None)
    monkeypatch.delattr("hil.analysis.figures.LPV200")
    monkeypatch.delattr("hil.subscriber.Subscriber.receive")
    assert list(broken(before, TODAY["names"](None))) == [
        "/hil.subscriber/Subscriber/receive() is gone",
        "/hil.analysis.figures/LPV200 is gone",
    ]


def test_a_removed_command_is_noticed():
    command = typer.main.get_command(declared.app)
    del command.commands["predict"].commands["map"]
    now = declared.commands(command)
    assert list(broken(RELEASED["commands"], now)) == ["/predict/map is gone"]


def test_a_moved_column_is_noticed():
    now = copy.deepcopy(RELEASED["files"])
    now["solution.csv"]["hpl_m"] = "column 99"
    assert list(broken(RELEASED["files"], now)) == [
        "/solution.csv/hpl_m was 'column 14' and is 'column 99'"
    ]


@pytest.mark.parametrize(
    ("now", "is_kept"),
    [
        (lambda a, b=1, c=2, *, d=3: None, True),
        (lambda a=0, b=1: None, True),
        (lambda a: None, False),
        (lambda a, b=2: None, False),
        (lambda a, c=2, b=1: None, False),
        (lambda a, *, b=1: None, False),
        (lambda a, b=1, *, c: None, False),
        (lambda x, b=1: None, False),
    ],
    ids=["added", "optional", "removed", "default", "moved", "keyword", "required", "renamed"],
)
def test_only_additions_to_a_signature_pass(now, is_kept):
    changes = list(broken(declared.describe(lambda a, b=1: None), declared.describe(now)))
    assert (not changes) == is_kept


def test_a_removed_key_and_a_renumbered_enum_member_are_noticed():
    def keys(*names):
        struct = msgspec.defstruct("Section", [(name, int, 0) for name in names])
        return declared.keys(msgspec.inspect.type_info(struct))

    assert list(broken(keys("a", "b"), keys("a", "c"))) == ["/b is gone"]
    then, now = (declared.describe(enum.IntEnum("Mode", names)) for names in ("A B", "A C B"))
    assert list(broken(then, now)) == ["/B was '2' and is '3'"]
