"""Across the commands: inputs stay, outputs are whole, text stays text, and passwords stay in."""

import csv
import errno
import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from fusion.errors import InputError
from fusion.solution import Event, Severity
from hil.campaign import results
from hil.campaign.outcome import Figures
from hil.config import load_rig
from hil.keys import make_keys
from hil.outputs.staged_file import staged_texts
from hil.outputs.terminal import Terminal
from hil.plain_text import csv_text, harmless
from hil.recording.setup import attachments
from hil.simulator import files
from hil.simulator.serve import Bench
from tests.hil.recording.flights import cruise
from tests.hil.rigs import RIGS, sets
from tests.hil.test_bad_input import refusal

RECORDING = Path(__file__).parents[1] / "recording" / "format1.mcap"
RETITLE = "\x1b]0;title\x07\x9b2J"


@pytest.mark.parametrize("cell", ["=1+1", "+A1", "-2+A1", "@SUM(A1)", " =A1", "\t=A1", "-inf+A1"])
def test_a_formula_becomes_text(cell):
    assert list(csv.reader(csv_text([[cell]]).splitlines())) == [[f"'{cell}"]]


def test_numbers_and_ordinary_text_are_unchanged():
    cells = ["-1.5e-3", "+4", "-", "-inf", "", "G01 E11", "a=b", "Zürich\xa0空港", -2.5, None]
    assert csv_text([cells]) == "-1.5e-3,+4,-,-inf,,G01 E11,a=b,Zürich\xa0空港,-2.5,\n"
    assert harmless("a\tb\nc\rd\u202ee\udcff") == "a\tb\nc?d?e?"


def test_a_campaigns_names_stay_text():
    run = SimpleNamespace(source_name="=A1", seed=1, fault_name="@B2", setting_name="-C3")
    table = results._table([(run, SimpleNamespace(figures=Figures()))])
    assert table.splitlines()[1].startswith("'=A1,1,'@B2,'-C3,")


def test_an_error_cannot_steer_the_terminal(cli):
    Path("rig.toml").write_text('[gnss]\n"\\u001b[2J" = 1\n')
    assert "gnss.?[2j is not known" in refusal(cli("replay", "rig.toml"))


@pytest.mark.parametrize("is_terminal", ["0", "1"])
def test_an_event_cannot_steer_the_terminal(capsys, monkeypatch, is_terminal):
    monkeypatch.setenv("TTY_COMPATIBLE", is_terminal)
    with Terminal(show_errors=True) as terminal:
        terminal.write(Event(None, "traffic", Severity.INFO, f"[/bold]{RETITLE}"))
    assert "[/bold]?]0;title??2J" in capsys.readouterr().err


@pytest.mark.parametrize(
    "line",
    [
        "source = ntrip://me:s3cr#et@caster.invalid/BASE",
        f'source = ["ntrip://me:s3cr{"e" * 80}t@caster.invalid/BASE"]',
        'source = "me:s3cret@caster.invalid:2101/BASE"',
        'source = "ntrips://me:s3cret@caster.invalid/BASE"',
        'source = "/dev/null"\n[airframe]\nobscuration = "ntrip://me:s3cret@caster.invalid/BASE"',
    ],
    ids=["unquoted", "long in a list", "no scheme", "other scheme", "wrong key"],
)
def test_a_mistyped_caster_keeps_its_password_out_of_the_error(cli, line):
    Path("rig.toml").write_text(f"[gnss]\n{line}\n")
    assert "s3cr" not in refusal(cli("replay", "rig.toml"))


def test_a_recording_holds_no_key_and_no_password_of_a_name_with_a_space(tmp_path):
    make_keys(tmp_path, ["tablet"])
    source = "gnss.source=ntrip://flight test:s3cret@caster.invalid/BASE"
    rig = load_rig(RIGS / "serial.toml", [source, f"output.keys={tmp_path}"])
    held = b"".join(content for _, _, content in attachments(rig, None))
    assert b"flight test:***@" in held and b"s3cret" not in held
    assert secret_of(tmp_path).encode() not in held


def secret_of(folder):
    return (folder / "node.key_secret").read_text().split('secret-key = "')[1][:40]


@pytest.mark.parametrize("command", [["inspect"], ["replay"], ["score", "node.key_secret"]])
def test_a_key_given_in_place_of_another_file_is_not_shown(cli, command):
    make_keys(Path(), [])
    assert secret_of(Path())[:8] not in refusal(cli(*command, "node.key_secret"))


def test_a_replay_keeps_its_faults_and_its_keys(cli):
    Path("faults.toml").write_text(text := '[[faults]]\nkind = "outage"\nstart_s = 1\n')
    make_keys(Path("keys"), ["tablet"])
    options = "--faults", "faults.toml", *sets(f"output.keys={Path('keys').absolute()}")
    for name in ("faults.toml", "keys/node.key_secret"):
        assert "is an input" in refusal(cli("replay", RECORDING, *options, "--out", name))
    assert Path("faults.toml").read_text() == text


def test_a_route_keeps_every_file_that_its_config_names(cli):
    Path("way.csv").write_text("lat_deg,lon_deg,height_m,speed_mps\n42,1,900,50\n42.01,1,900,50\n")
    Path("route.csv").write_text(mask := "azimuth_deg,elevation_deg\n0,5\n180,10\n")
    Path("plan.toml").write_text(
        '[route]\nsource = "way.csv"\n[airframe]\nobscuration = "route.csv"\n'
        "[advice]\nenabled = false\n"
    )
    assert "route.csv: is an input" in refusal(cli("predict", "route", "plan.toml", "--out", "."))
    assert Path("route.csv").read_text() == mask


@pytest.mark.parametrize("failing", [0, 1])
def test_files_that_belong_together_are_replaced_together(tmp_path, monkeypatch, failing):
    for name in "ab":
        (tmp_path / name).write_text("old")
    with pytest.raises(InputError, match="No space"), staged_texts(tmp_path, "ab", []) as write:
        write("new", "new")
        calls = iter(range(2))

        def fsync(descriptor):
            if next(calls) == failing:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        monkeypatch.setattr(os, "fsync", fsync)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old", "b": "old"}


def test_a_bench_leaves_no_half_of_a_truth(tmp_path, monkeypatch):
    def half(_):
        yield b"gps_week\n"
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(files, "truth_csv", half)
    with pytest.raises(InputError, match="No space"):
        Bench(cruise(tmp_path, 1), tmp_path / "bench")
    assert not list((tmp_path / "bench").glob("truth*"))
