"""Does what a page says, in a folder of its own, on stand-ins and cut down to a moment's work.

No address of the manual is ever opened or bound: each is replaced by one made here.
"""

import ast
import re
import tempfile
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest
import typer

from fusion.measurements import GnssEpoch
from hil.campaign import plan as planning
from hil.cli import app, serving
from hil.config import load_rig
from hil.config.rig import FILE_KEYS
from hil.config.toml_file import ConfigFile
from hil.gbas.ground_config import load_ground
from hil.gbas.ground_run import GroundRun
from hil.inputs.channel import Channel
from hil.inputs.merge import Merge
from hil.monitor import wording
from hil.node import live
from hil.outputs.publisher import Publisher
from hil.simulator.virtual_ports import open_virtual_port
from tests.hil.manual.devices import FREE_PORT, Devices
from tests.hil.manual.pages import ROOT
from tests.hil.rigs import sets
from tests.shared_data import data_path

# Keys that are laid over every config of a kind, whoever loads it.
OVERRIDES = {
    "Scenario": {"imu": {"rate_hz": 20}, "gnss": {"rate_hz": 1}, "baro": {"rate_hz": 2}},
    "PredictionConfig": {
        "map": {"grid_deg": 60, "step_s": 21_600},
        "route": {"step_s": 20, "scan_step_s": 86_400},
    },
    "StudyConfig": {"airport": {"step_s": 3600}},
    "RigConfig": {"output": {"endpoint": FREE_PORT}},
    "GroundConfig": {"output": {"endpoint": FREE_PORT}},
}
# Options whose value is replaced. No run lasts its duration: each ends when all has been read.
VALUES = {"--speed": "1000", "--duration": "60", "--seconds": "0.5", "--jobs": "1"}
_RECORDED_EPOCHS = 30
_ADDRESS = re.compile(r"/dev/\S+|\w+://\S+")


def find_command(words):
    """Give the name of a ``navfuse`` command, the command, and the words that follow."""
    command, names, rest = typer.main.get_command(app), [], list(words[1:])
    while rest and rest[0] in getattr(command, "commands", ()):
        names.append(rest.pop(0))
        command = command.commands[names[-1]]
    return " ".join(names), command, rest


def parsed(words):
    """Give a command's arguments by name, or raise its usage error."""
    name, command, rest = find_command(words)
    return command.make_context(name, rest).params


def _with(words, option, value):
    at = words.index(option) if option in words else len(words)
    return [*words[:at], option, value, *words[at + 2 :]]


def _first_legs(legs):
    short = [leg for leg in legs[:3] if leg["kind"] != "glide_path"] or legs[:1]
    timed = ("hold", "cruise")
    return [leg | {"duration_s": 10} if leg["kind"] in timed else leg for leg in short]


def _first_epochs(read):
    def start(*arguments):
        epochs = 0
        for measurement in read(*arguments):
            if (epochs := epochs + isinstance(measurement, GnssEpoch)) > _RECORDED_EPOCHS:
                return
            yield measurement

    return start


class _Enough(Exception):
    """Ends a block that would listen for ever."""


class Desk:
    """The working directory of one page, with ``configs/`` in it."""

    def __init__(self, cli, monkeypatch, originals):
        self._cli, self._originals = cli, originals
        self._lent, self._served = set(), None
        Path("configs").symlink_to(ROOT / "configs")
        Path("logs").mkdir()
        monkeypatch.setattr(tempfile, "tempdir", str(Path.cwd()))
        convert = ConfigFile.convert

        def overridden(file, kind):
            for section, keys in OVERRIDES.get(kind.__name__, {}).items():
                if section != "route" or section in file.tables:
                    file.tables[section] = file.tables.get(section, {}) | keys
            if kind.__name__ == "Scenario" and "legs" in file.tables:
                file.tables["legs"] = _first_legs(file.tables["legs"])
            return convert(file, kind)

        monkeypatch.setattr(ConfigFile, "convert", overridden)

    def run(self, words):
        """Run a ``navfuse`` command, and check that it has written what it was asked to."""
        doing, _, rest = find_command(words)
        arguments = parsed(words)
        for option in VALUES.keys() & rest:
            rest = _with(rest, option, VALUES[option])
        with ExitStack() as self._stack, pytest.MonkeyPatch.context() as self._patch:
            for at, word in enumerate(rest):
                if doing not in ("init", "keys") and rest[at - 1 : at] != ["--out"]:
                    key, equals, value = word.rpartition("=")
                    rest[at] = key + equals + self._input(doing, value, in_config=bool(key))
            if prepare := getattr(self, f"_for_{doing.replace(' ', '_')}", None):
                rest = prepare(rest, parsed([words[0], *doing.split(), *rest]))
            else:
                assert not _ADDRESS.search(" ".join(rest)), f"give Desk a stand-in port for {doing}"
            done = self._cli(*doing.split(), *rest)
            # A campaign tells by 1 that a level was exceeded, as calibration.toml means one to be.
            if not (doing == "campaign" and "calibration" in rest[0] and done.returncode == 1):
                assert done.returncode == 0, done.stdout + done.stderr
        if out := arguments.get("out"):
            self._lent.discard(Path(out))
            assert any(Path(out).iterdir()) if Path(out).is_dir() else Path(out).stat().st_size
        return done

    def execute(self, source, given):
        """Run a Python block, with the names in ``given``."""
        printed = []

        def enough(*values):
            printed.append(values)
            if listens:
                raise _Enough

        with ExitStack() as self._stack, pytest.MonkeyPatch.context() as self._patch:
            tree, listens = ast.parse(source), "Subscriber(" in source
            assert not listens or "tcp://" in source, (
                "name the endpoint, so that it can be replaced"
            )
            for node in ast.walk(tree):
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    if _ADDRESS.match(node.value):
                        node.value = self._node(None)
                    else:
                        node.value = self._input("python", node.value)
            with suppress(_Enough):
                exec(compile(tree, "<block>", "exec"), {"print": enough, **given})
        assert printed or "print(" not in source

    def _input(self, doing, name, in_config=False):
        """See that a file is there, and give the name to call it by."""
        if name.startswith("../shared/data/"):
            self._cut_recordings_short(doing)
            return str(data_path(name.removeprefix("../shared/data/")))
        if not name or _ADDRESS.match(name):
            return name
        path = Path(Path(name).name if name.startswith(("/", "~")) else name)
        if path.parts[:1] != ("configs",):
            wanted = path.parent if path.suffix == ".key_secret" else path
            # One name may stand for two things on a page, such as a rig of ports and one of files.
            if wanted in self._lent or not wanted.exists():
                if self._originals.provide(doing, wanted):
                    self._lent.add(wanted)
        if path.suffix == ".toml" and path.exists():
            self._inputs_of(doing, path)
        if not path.is_file() and path not in self._lent:
            return name
        return str(path.absolute() if in_config else path)

    def _inputs_of(self, doing, config):
        text = config.read_text(encoding="utf-8")
        for relative in re.findall(r'shared/data/([^"]+)"', text):
            data_path(relative)
            self._cut_recordings_short(doing)
        if config.parts[0] != "configs":
            tables = ConfigFile(config).tables
            for key in (*FILE_KEYS, "gnss.source", "imu.source", "baro.source", "route.source"):
                section, _, field = key.partition(".")
                names = tables.get(section, {}).get(field, [])
                for name in [names] if isinstance(names, str) else names:
                    if not (_ADDRESS.match(name) or (config.parent / name).exists()):
                        self._originals.provide("*", config.parent / name)

    def _cut_recordings_short(self, doing):
        if doing in ("replay", "python"):
            self._patch.setattr(Merge, "__iter__", _first_epochs(Merge.__iter__))
        elif doing == "gbas ground":
            self._patch.setattr(Channel, "read_file", _first_epochs(Channel.read_file))

    def _for_run(self, rest, arguments):
        rig = load_rig(arguments["config"], arguments["overrides"] or ())
        flight = self._served or (
            self._originals.airport if rig.corrections else self._originals.flight
        )
        devices = self._stack.enter_context(Devices(flight, Path.cwd()))
        for source in rig.sources:
            address = devices.replace(rig, source)
            rest += sets(*(f"{sensor}.source={address}" for sensor in source.sensors))
        if rig.settings.output.nmea:
            self._stack.callback((nmea := open_virtual_port(Path.cwd() / "nmea")).unplug)
            rest += sets(f"output.nmea={nmea.address}")
        whole = live.run

        def until_heard(rig, running, stop, **options):
            def silent():
                channels = running.node.channels
                return [
                    sensor
                    for source in rig.sources
                    for sensor in source.sensors
                    if not channels[source.name].given[sensor]
                ] + ([] if running.node.rows else ["solution"])

            status = whole(rig, running, lambda: devices.tend() and not silent(), **options)
            assert not silent(), status
            assert not any(port["errors"] for port in status["ports"].values()), status["ports"]
            return status

        self._patch.setattr(live, "run", until_heard)
        return _with(rest, "--duration", VALUES["--duration"])

    def _for_gbas_ground(self, rest, arguments):
        site = load_ground(arguments["config"], arguments["overrides"] or ())
        if not site.is_live:
            return _with(rest, "--speed", VALUES["--speed"]) if arguments["publish"] else rest
        flight = self._originals.airport
        devices = self._stack.enter_context(Devices(flight, Path.cwd()))
        for rig, station in zip(site.rigs, flight.stations, strict=False):
            rest += sets(
                f"receiver{station.id}.source={devices.replace(rig, rig.sources[0], station.id)}",
                f"receiver{station.id}.position_ecef_m={list(map(float, station.position_ecef_m))}",
            )
        whole = GroundRun.on_ports

        def until_heard(run, stop, *others):
            def is_heard():
                return run.station.counters["blocks"] and "no epochs" not in run.summary()

            whole(run, lambda: stop() or (devices.tend() and is_heard()), *others)
            assert is_heard(), run.summary()

        self._patch.setattr(GroundRun, "on_ports", until_heard)
        return _with(rest, "--duration", VALUES["--duration"])

    def _for_replay(self, rest, arguments):
        if arguments["start"] or arguments["end"]:
            return _with(_with(rest, "--start", "5"), "--end", "10")
        return rest

    def _for_simulate(self, rest, arguments):
        whole = serving.serve_flight

        def remembered(flight, *others):
            self._served = flight
            whole(flight, *others)

        self._patch.setattr(serving, "serve_flight", remembered)
        return _with(rest, "--speed", VALUES["--speed"]) if arguments["serve"] else rest

    def _for_campaign(self, rest, arguments):
        """All of it is planned, for one seed. Each source and setting then makes one run."""
        assert not arguments["scheduler"], "a cluster's address cannot be replaced"
        tables, whole = ConfigFile(arguments["config"]).tables, planning.plan
        if "search" in tables:
            rest += sets("search.flights=2", "search.threats=[none]", "search.ladder_trials=0")
        for name in tables.get("scenarios", ()):
            rest += sets(f"scenarios.{name}.seeds=1")
        for name, entry in tables.get("recordings", {}).items():
            self._inputs_of("campaign", Path(arguments["config"]).parent / entry["source"])
            rest += sets(f"recordings.{name}.start_s=0", f"recordings.{name}.duration_s=65")

        def one_of_each(*given):
            runs = whole(*given)
            sources = list(dict.fromkeys(run.source_name for run in runs))
            settings = list(dict.fromkeys(run.setting_name for run in runs))
            last = {(run.source_name, run.setting_name): run for run in runs}
            count = max(len(sources), len(settings))
            pairs = [(sources[n % len(sources)], settings[n % len(settings)]) for n in range(count)]
            return [last[pair] for pair in pairs]

        self._patch.setattr(planning, "plan", one_of_each)
        return _with(rest, "--jobs", "1")

    def _for_inspect(self, rest, arguments):
        if not _ADDRESS.match(address := arguments["source"]):
            return rest
        port = open_virtual_port(Path.cwd() / "port", tcp="://" in address)
        self._stack.callback(port.unplug)
        data = self._originals.ubx.read_bytes()[:4000]
        self._stack.enter_context(_repeating(lambda: port.send(data)))
        rest[rest.index(address)] = port.address
        return _with(rest, "--seconds", VALUES["--seconds"])

    def _for_monitor(self, rest, arguments):
        keys = arguments["key"] and str(Path(arguments["key"]).parent)
        line, shown = wording.plain_line, []

        def until_shown(watch):
            if shown:
                raise KeyboardInterrupt
            shown.extend([watch.nav] if watch.nav else [])
            return line(watch)

        self._patch.setattr(wording, "plain_line", until_shown)
        self._stack.callback(lambda: shown or pytest.fail("the monitor showed no solution"))
        rest = [word for word in rest if word != arguments["endpoint"]]
        return _with([self._node(keys), *rest], "--duration", VALUES["--duration"])

    def _node(self, keys):
        """Give the endpoint of a node that says the same over and over."""
        solutions = self._originals.outputs.solutions[-1]
        publisher = self._stack.enter_context(Publisher(FREE_PORT, keys))
        self._stack.enter_context(_repeating(lambda: publisher.write(solutions)))
        return publisher.endpoint


@contextmanager
def _repeating(action):
    stop = threading.Event()

    def repeat():
        while not stop.wait(0.05):
            action()

    (thread := threading.Thread(target=repeat)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
