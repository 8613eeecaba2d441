"""What runs write: the commands' files with their columns, and the node's messages."""

import json
from pathlib import Path

from mcap.reader import make_reader

from hil.cli import app
from hil.config import load_rig
from hil.simulator import files
from hil.simulator.flight import simulate
from hil.simulator.scenario import load_scenario
from hil.simulator.serve import BAUD, arrivals
from tests.hil.recording.flights import record

STORED = Path(__file__).with_name("stored")
BY_OCCURRENCE = ("counters", "errors")
"""Their keys come and go with what a flight meets."""


def navfuse(*arguments):
    """Run a command in this process, where the kernels are already loaded."""
    assert not app(list(map(str, arguments)), standalone_mode=False)


def columns(folder):
    """Give each file that the commands write, with its fields or the place of each column."""
    navfuse("simulate", STORED / "flight.toml", "--out", folder / "simulate")
    navfuse("replay", folder / "simulate/replay.toml", "--out", folder / "solution.csv")
    navfuse("campaign", STORED / "campaign.toml", "--jobs", 1, "--out", folder / "campaign")
    for command in ("map", "route", "airport"):
        navfuse("predict", command, STORED / f"{command}.toml", "--out", folder / command)
    return {str(path.relative_to(folder)): _layout(path) for path in sorted(folder.rglob("*.*"))}


def _layout(path):
    if path.suffix == ".json":
        return sorted(set(_fields(json.loads(path.read_bytes()))))
    if path.suffix != ".csv":
        return "written"
    names = path.read_text(encoding="utf-8").partition("\n")[0].split(",")
    return {name: f"column {place}" for place, name in enumerate(names)}


def recorded_flight(folder):
    """Fly the stored scenario through the live node, and give its recording."""
    flight = simulate(load_scenario(STORED / "flight.toml"))
    text = files.rig_toml(flight, "gnss", "imu", "baro", BAUD, {"station1": "base"})
    (folder / "rig.toml").write_text(text)
    loaded = load_rig(folder / "rig.toml", ["output.log_dir=logs"])
    ports = {"station1": "corrections"}
    schedule = ((t_s, ports.get(port, port), data) for t_s, port, data in arrivals(flight))
    return Path(record(loaded, schedule)[0].path)


def channels(path):
    """Give a recording's messages by topic, as the MCAP library reads them."""
    by_topic = {}
    with path.open("rb") as file:
        for _, channel, message in make_reader(file, validate_crcs=True).iter_messages():
            by_topic.setdefault(channel.topic, []).append(message.data)
    return by_topic


def topics(folder):
    """Give the fields of each topic. A recording holds the messages that ZeroMQ carries."""
    return {
        topic: sorted({name for data in held for name in _fields(json.loads(data))})
        for topic, held in channels(recorded_flight(folder)).items()
        if not topic.startswith("raw/")
    }


def _fields(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from _fields(item, prefix)
    elif isinstance(value, dict):
        for name, item in value.items():
            yield prefix + name
            if name not in BY_OCCURRENCE:
                yield from _fields(item, f"{prefix}{name}.")
