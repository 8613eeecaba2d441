"""The reference pages against the code that they describe."""

import math
import re
from pathlib import Path

import pytest

from fusion.gnss.error_model import range_model
from fusion.gnss.signals import System
from fusion.inertial.grades import GRADES
from fusion.operations import OPERATIONS
from fusion.profiles import PROFILES
from fusion.settings import IntegritySettings
from fusion.solution import Use
from hil.config.keys import RigConfig
from hil.config.toml_file import all_keys
from hil.outputs.columns import COLUMNS, ENUMS, word

DOCS = Path(__file__).resolve().parents[2] / "docs"
WORDS = {"airborne model": None, "none": math.inf, "true": True, "false": False}


def code_words(page):
    spans = re.findall(r"`([^`\n]+)`", (DOCS / page).read_text(encoding="utf-8"))
    return {name for span in spans for name in re.findall(r"\w+", span)}


def table_with(heading):
    """Give the table of configuration.md that has this column, as {row: {column: value}}."""
    text = (DOCS / "configuration.md").read_text(encoding="utf-8")
    for table in re.findall(r"(?m)(?:^\|.*\n)+", text):
        head, _, *rows = (
            [cell.strip(' `"') for cell in line.split("|")[1:-1]] for line in table.splitlines()
        )
        if heading in head:
            return {row[0]: dict(zip(head[1:], map(value, row[1:]), strict=True)) for row in rows}
    raise LookupError(heading)


def value(cell):
    try:
        return float(cell)
    except ValueError:
        return WORDS.get(cell, cell)


def test_every_key_is_documented():
    assert {key.rpartition(".")[2] for key in all_keys(RigConfig)} <= code_words("configuration.md")


def test_every_column_and_word_is_documented():
    words = {word(member) for kind in (*ENUMS.values(), Use) for member in kind} - {None}
    assert {*COLUMNS, *words} <= code_words("messages.md")


def test_the_documented_profiles_are_the_real_ones():
    for key, row in table_with("aircraft").items():
        name = key.partition(".")[2]
        assert row == {title: getattr(profile, name) for title, profile in PROFILES.items()}, key


def test_the_documented_grades_are_the_real_ones():
    table = table_with("consumer")
    for title, grade in GRADES.items():
        assert {key: row[title] for key, row in table.items()} == vars(grade)


def test_the_documented_operations_are_the_real_ones():
    table = table_with("hal_m")
    for title, operation in OPERATIONS.items():
        real = {"hal_m": operation.hal_m, "val_m": operation.val_m, **operation.budget._asdict()}
        assert table[title].items() <= real.items(), title


def test_the_documented_support_parameters_are_the_real_ones():
    support = range_model(IntegritySettings(), PROFILES["aircraft"]).support
    for title in ("GPS", "Galileo", "QZSS"):
        documented = [row[title] for row in table_with("Galileo").values()]
        assert documented == pytest.approx(support[System[title.upper()]], rel=1e-3)
