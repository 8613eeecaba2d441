"""The real pairs of a base and a static rover, as rigs and as streams."""

import functools
import gzip
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fusion.earth.wgs84 import to_ecef
from hil.config.rig import rig_from
from hil.config.toml_file import ConfigFile
from hil.in_memory import navigate
from hil.inspection.conversion import convert
from hil.inspection.subject import Subject
from hil.replay import measurements
from tests.recordings import errors_from
from tests.shared_data import data_path, rtklib_tool


def _ecef(lat_deg, lon_deg, height_m):
    return to_ecef((np.radians(lat_deg), np.radians(lon_deg), height_m))


@dataclass(frozen=True)
class Pair:
    folder: str
    rover: str
    base: str
    navigation: str | None
    rover_e: tuple
    base_e: tuple
    states_position: bool = False

    def path(self, name):
        return str(data_path(f"receivers/{self.folder}/{name}"))

    def tables(self, method="dgnss"):
        gnss = {"source": self.path(self.rover)}
        if self.navigation:
            gnss["navigation"] = [self.path(self.navigation)]
        corrections = {"method": method, "source": self.path(self.base), "base_sigma_m": 0.01}
        if not self.states_position:
            corrections["base_position_ecef_m"] = [float(axis_m) for axis_m in self.base_e]
        return {"gnss": gnss, "corrections": corrections}

    def rig(self, *overrides):
        return rig_from(ConfigFile("pair.toml", overrides, self.tables()))

    @functools.cache  # noqa: B019
    def stream(self):
        """Give the rover's measurements, with the base's before them as ``BaseEpoch``."""
        return list(measurements(self.rig()))

    def errors(self, rows):
        return errors_from(rows, np.array(self.rover_e))

    def run(self, *overrides, stream=None):
        """Give the navigator's outputs and their errors."""
        out = navigate(self.rig(*overrides).settings, self.stream() if stream is None else stream)
        return out, self.errors(out.rows)


SHORT = Pair(
    "rinex3-short-baseline",
    "rover.obs.gz",
    "base.obs.gz",
    "base.nav",
    _ecef(35.13469901, 136.97757549, 104.8626),
    _ecef(35.134707705, 136.977577939, 104.853),
)
STROMLO = Pair(
    "rtcm3-stromlo-pair",
    "week-rollover-STR17.rtcm3.gz",
    "week-rollover-STR24.rtcm3.gz",
    None,
    (-4467102.3061, 2683039.5304, -3666949.9820),
    (-4467074.3577, 2683011.9038, -3667008.2845),
    states_position=True,
)
OEM719 = Pair(
    "novatel-oem719-pair",
    "rtkROVER.oem719.gz",
    "rtkBASE.oem719.gz",
    None,
    (-2267809.767, 5009324.161, 3221016.717),
    _ecef(30.5429677, 114.3555051, 33.46),
)
RINEX2 = Pair(
    "rtklib-legacy",
    "07590920.05o",
    "30400920.05o",
    "30400920.05n",
    (-3976219.665, 3382372.544, 3652513.056),
    (-3978242.4348, 3382841.1715, 3649902.7667),
    states_position=True,
)
PAIRS = {"short": SHORT, "stromlo": STROMLO, "oem719": OEM719, "rinex2": RINEX2}


def _as_rinex(path, folder):
    """Streams go through our converter: convbin misdates half of Stromlo's rover."""
    if not path.endswith((".rtcm3.gz", ".oem719.gz")):
        content, plain = Path(path).read_bytes(), folder / Path(path).name.removesuffix(".gz")
        plain.write_bytes(gzip.decompress(content) if path.endswith(".gz") else content)
        return [plain]
    return sorted(convert(Subject(path), folder), key=lambda each: each.suffix != ".obs")


def rtklib_errors(pair, folder, *options):
    """Give the errors of rnx2rtkp, by default its code-differential with every system."""
    rover, *navigation = _as_rinex(pair.path(pair.rover), folder)
    base, *more = _as_rinex(pair.path(pair.base), folder)
    more += [pair.path(pair.navigation)] if pair.navigation else []
    options = options or ("-p", "1", "-sys", "G,R,E,J,C")
    command = [rtklib_tool("rnx2rtkp"), *options, "-r", *pair.base_e, rover, base]
    words = map(str, [*command, *navigation, *more])
    text = subprocess.run(list(words), capture_output=True, text=True, check=True).stdout
    table = np.loadtxt(text.splitlines(), comments="%", usecols=(2, 3, 4))
    rows = np.zeros(len(table), [("llh", float, 3)])
    rows["llh"] = np.column_stack([np.radians(table[:, :2]), table[:, 2]])
    return pair.errors(rows)
