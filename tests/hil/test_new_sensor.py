"""A sensor needs a row in ``SENSORS``, and no word in ``drivers`` or ``hil``.

Configs are made from the table as they are imported, so the row is added in a process of its own.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

PROGRAM = """
import json, pickle, sys
from dataclasses import dataclass
from pathlib import Path

from fusion import sensors
from fusion.measurements import Clock, GnssEpoch
from fusion.settings import Section


@dataclass(frozen=True)
class VaneSamples:
    t_ns: object
    speed_mps: object
    angles_rad: object
    clock: Clock = Clock.GPS
    ticks: object = None


class VaneSettings(Section, frozen=True, kw_only=True):
    time_offset_s: float = 0.0
    sigma_mps: float = 1.0


class Buffer:
    def __init__(self, section, tuning, log):
        found["sigma_mps"] = section.sigma_mps

    def add(self, run):
        columns = run.t_ns.tolist(), run.speed_mps.tolist(), run.angles_rad.tolist()
        heard.extend(["vane", *row] for row in zip(*columns))

    def clear(self):
        pass


sensors.SENSORS["vane"] = sensors.Sensor(
    settings=VaneSettings,
    measurement=VaneSamples,
    buffer=Buffer,
    aids=lambda tuning, log: [],
    title="Air data vane",
    noun="vane",
    quantities=(
        sensors.Quantity("speed_mps", "speed", ("speed_mps",), {"m/s": 1.0, "km/h": 1 / 3.6}),
        sensors.Quantity("angles_rad", "angles", ("alpha_rad", "beta_rad"), {"rad": 1.0}),
    ),
)

from fusion.errors import InputError
from hil.config import load_rig
from hil.inspection.conversion import convert
from hil.inspection.inspection import inspect
from hil.inspection.subject import Subject
from hil.node.node import Node
from hil.recording.setup import attachments, restore
from hil.replay import measurements

found, rig = {}, load_rig("rig.toml")
assert pickle.loads(pickle.dumps(rig.settings)) == rig.settings
heard = found["from_files"] = []
node = Node(rig, [])
for measurement in measurements(rig):
    node.push(measurement)
    if isinstance(measurement, GnssEpoch):
        heard.append(["epoch", measurement.t_receiver_ns])

heard = found["from_ports"] = []
held = {name: content for name, _, content in attachments(rig, None)}
node = Node(restore(Path("flight.mcap"), held, (), Path("."))[0], [])
node.receive("gnss", Path("rover.obs").read_bytes().partition(b"> 2020 01 01 00 00  1")[0], 10**9)
node.receive("vane", Path("vane.csv").read_bytes(), 10**9)
found["status"] = node.publish_status(0)

found["inspected"] = inspect(Subject("rig.toml"))["streams"][1]["vane"]["count"]
convert(Subject("rig.toml"), Path("converted"))
found["detected"] = inspect(Subject("converted/rig_vane.csv"))["streams"][0]["vane"]["count"]
try:
    load_rig("rig.toml", ["vane.columns.speed_unit=kt"])
except InputError as error:
    found["refusal"] = str(error)
json.dump(found, sys.stdout)
"""
RIG = """
[gnss]
source = "rover.obs"

[vane]
source = "vane.csv"
sigma_mps = 0.5

[vane.columns]
time = "t"
speed = "tas"
speed_unit = "km/h"
"""
TABLE = "t,tas,alpha_rad,beta_rad\n259199.9,36,0.1,-0.2\n259200.3,72,0.3,0.4\n259201.5,90,0,0\n"
START_NS = (2086 * 604_800 + 259_200) * 10**9  # 2020-01-01
MS = 10**6


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vane")
    header = (
        ("     3.04           O", "RINEX VERSION / TYPE"),
        ("G    1 C1C", "SYS / # / OBS TYPES"),
        ("", "END OF HEADER"),
    )
    epochs = (f"> 2020 01 01 00 00  {s}.0000000  0  1\nG01  20000000.000\n" for s in range(3))
    (folder / "rover.obs").write_text("".join([*(f"{a:60}{b}\n" for a, b in header), *epochs]))
    (folder / "vane.csv").write_text(TABLE)
    (folder / "rig.toml").write_text(RIG)
    program = f"import sys; sys.path.insert(0, {str(Path(__file__).parents[2])!r}){PROGRAM}"
    done = subprocess.run([sys.executable, "-c", program], cwd=folder, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return json.loads(done.stdout)


def test_its_file_reaches_the_navigator_between_the_epochs_in_si_units(found):
    heard = found["from_files"]
    order = [(kind, (t_ns - START_NS) // MS) for kind, t_ns, *_ in heard]
    assert order[::2] == [("vane", -100), ("vane", 300), ("vane", 1500)]
    assert order[1::2] == [("epoch", 0), ("epoch", 1000), ("epoch", 2000)]
    readings = [[speed_mps, *angles_rad] for _, _, speed_mps, angles_rad in heard[::2]]
    np.testing.assert_allclose(readings, [[10, 0.1, -0.2], [20, 0.3, 0.4], [25, 0, 0]])
    assert found["sigma_mps"] == 0.5


def test_its_port_is_recorded_timed_and_in_the_status(found):
    assert found["from_ports"] == found["from_files"][::2]
    assert found["status"]["time_sync"]["vane"]["method"] == "gps"
    assert found["status"]["ports"]["vane"]["counters"]["vane samples"] == 3


def test_it_is_inspected_converted_and_detected_again(found):
    assert (found["inspected"], found["detected"]) == (3, 3)


def test_its_keys_are_checked(found):
    assert 'vane.columns.speed_unit cannot be "kt"; give one of "km/h", "m/s"' in found["refusal"]
