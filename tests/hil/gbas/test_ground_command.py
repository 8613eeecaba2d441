"""``navfuse gbas ground``, on files and on ports."""

import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from drivers.gbas import GbasDriver
from drivers.ports import open_port
from fusion.augmentation.gbas.messages import Type1, Type2, decode
from fusion.earth.time import to_ns
from fusion.measurements import GnssEpoch
from hil.config.toml_file import all_keys
from hil.gbas.ground_config import GroundConfig, load_ground
from hil.gbas.ground_outputs import RecordPublisher
from hil.gbas.ground_run import GroundRun
from hil.inputs.instants import Gatherer, from_files
from hil.simulator.files import write
from hil.simulator.virtual_ports import open_virtual_port
from tests import ground
from tests.hil import rigs
from tests.hil.live_rig import Cables
from tests.hil.test_manual import code_words

EPOCHS = 11


@pytest.fixture(scope="module")
def flight():
    return ground.airport(EPOCHS - 1, 4, 1.0)


@pytest.fixture(scope="module")
def folder(flight, tmp_path_factory):
    write(flight, path := tmp_path_factory.mktemp("airport"))
    return path


def config(flight, sources, **tables):
    for number, (source, station) in enumerate(zip(sources, flight.stations, strict=False), 1):
        position = [float(axis_m) for axis_m in station.position_ecef_m]
        tables[f"receiver{number}"] = {"source": str(source), "position_ecef_m": position}
    Path("ground.toml").write_text(tomli_w.dumps({"station": {"accuracy": "C"}} | tables))
    return "ground.toml"


def files(folder, count):
    return [folder / f"station{number + 1}.ubx" for number in range(count)]


def blocks(data):
    return [block.data for block in GbasDriver("station").feed(data)]


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_files_give_corrections_with_a_b_value_for_each_receiver(cli, flight, folder, count):
    done = cli("gbas", "ground", config(flight, files(folder, count)), "--out", "out.gbas")
    assert f"corrections at {EPOCHS} of {EPOCHS} instants" in done.stdout, done.stderr
    sent = blocks(Path("out.gbas").read_bytes())
    first, last = decode(sent[0]), decode(sent[-1])
    assert isinstance(first, Type2) and first.receivers == count
    assert np.isfinite(last.measurements["b_m"]).sum(axis=1).max() == (count if count > 1 else 0)
    if count == 4:
        assert sent == blocks((folder / "broadcast.gbas").read_bytes())


def test_ports_give_over_zeromq_what_their_files_give(cli, flight, folder, tmp_path):
    cli("gbas", "ground", config(flight, files(folder, 2)), "--out", "out.gbas")
    expected, heard, events = Path("out.gbas").read_bytes(), bytearray(), []
    with ExitStack() as stack:
        ports = [open_virtual_port(tmp_path / "one"), open_virtual_port(tmp_path / "two", True)]
        for port in ports:
            stack.callback(port.unplug)
        station = stack.enter_context(RecordPublisher("tcp://127.0.0.1:*"))
        aircraft = open_port(station.endpoint.replace("tcp", "zmq"), 0)
        stack.enter_context(closing(aircraft))
        deadline_s = time.monotonic() + 60
        while not aircraft.read() and time.monotonic() < deadline_s:
            station.send([b"\0"])  # until the subscription has arrived
            time.sleep(0.005)
        cables = Cables(zip(ports, map(Path.read_bytes, files(folder, 2)), strict=True))

        def has_all():
            cables.tend()
            heard.extend(aircraft.read())
            return len(heard.lstrip(b"\0")) >= len(expected) or time.monotonic() > deadline_s

        site = load_ground(config(flight, [p.address for p in ports], gnss={"max_wait_s": 5}))
        GroundRun(site, [station.send], events.append).on_ports(has_all, lambda: None, print)
    assert heard.lstrip(b"\0") == expected and not events
    assert sum(isinstance(decode(each), Type1) for each in blocks(expected)) >= EPOCHS


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("receiver2.position_ecef_m=[48.1,11.3,600]", "position_ecef_m is not on the earth"),
        ("receiver2.position_ecef_m=[4178593.8,833752.2,4730947.2]", "m from the base's own fix"),
        ("receiver2.source=FIRST", "is that of receiver1"),
        ("receiver2.source=ground.toml", "ground.toml"),
        ("receiver2.format=ublox", "receiver2.format cannot be"),
        ("receiver4.source=FIRST", "comes without receiver3"),
        ("station.id=TOOLONG", "station.id"),
        ("troposphere.bias_curves=[[1,21,0.1]]", "troposphere.bias_curves"),
        ("output.endpoint=5557", "output.endpoint"),
    ],
)
def test_bad_input_is_named_and_keeps_the_last_output(cli, flight, folder, override, words):
    Path("out.gbas").write_text("yesterday's")
    sets = rigs.sets(override.replace("FIRST", str(folder / "station1.ubx")))
    done = cli("gbas", "ground", config(flight, files(folder, 2)), "--out", "out.gbas", *sets)
    assert done.returncode == 2 and words in done.stderr
    assert Path("out.gbas").read_text() == "yesterday's"


def epoch(t_s):
    return GnssEpoch(to_ns(1e9 + t_s), np.zeros(0))


def times_s(instants):
    return [[each and round(1e-9 * each.t_receiver_ns - 1e9) for each in at] for at in instants]


def test_files_are_matched_past_a_gap_a_repeat_and_a_wild_stamp():
    streams = map(epoch, (1, 2, 2, 900, 3)), map(epoch, (1.002, 3.002))
    assert times_s(from_files(streams)) == [[1, 1], [2, None], [3, 3]]


def test_an_instant_waits_for_a_slow_port_but_not_for_a_silent_one():
    gatherer = Gatherer(2, 0.4)

    def due(now_s, *arrivals):
        for receiver, t_s in arrivals:
            gatherer.add(receiver, epoch(t_s), to_ns(now_s))
        return times_s(gatherer.due(to_ns(now_s)))

    assert [due(1.0, (0, 1)), due(1.3, (1, 1))] == [[], [[1, 1]]]
    assert [due(2.0, (0, 2)), due(2.5), due(2.6, (1, 2))] == [[], [[2, None]], []]
    assert due(3.1) == [] and gatherer.late == [0, 1]
    assert due(9.0, (0, 9)) == [[9, None]]


def test_every_key_is_documented():
    assert {k.rpartition(".")[2] for k in all_keys(GroundConfig)} <= code_words("gbas-ground.md")
