"""Made-up files for those that the manual takes its reader to have. All are of one flight."""

import functools
import shutil
import tomllib
from datetime import timedelta
from fnmatch import fnmatch

import msgspec
import numpy as np
from msgspec.structs import replace

from fusion.earth.time import gps_to_utc, to_calendar, to_week
from hil.config import load_rig
from hil.inspection.conversion import convert
from hil.inspection.subject import Subject
from hil.keys import make_keys
from hil.outputs.csv_file import CsvFile
from hil.outputs.details_file import DetailsFile
from hil.replay import replay
from hil.simulator import files, station_files
from hil.simulator.flight import simulate
from hil.simulator.scenario import Scenario
from hil.simulator.serve import BAUD
from hil.sinks import Collector
from tests.drivers.files.test_almanac import YUMA
from tests.hil.manual.devices import stream
from tests.hil.recording.flights import fly

# Each is (what `navfuse` is doing, the file's name, the method of Originals that makes it).
# The first that fits is taken. A file that an earlier command of the page wrote needs none.
STAND_INS = (
    ("run", "*.toml", "rig_of_ports"),
    ("gbas ground", "*.toml", "station_of_ports"),
    ("*", "*fault*.toml", "faults"),
    ("*", "rig.toml", "rig_of_files"),
    ("*", "replay.toml", "rig_of_files"),
    ("*", "*.mcap", "recording"),
    ("*", "*.ubx", "ubx"),
    ("*", "*.gps", "novatel"),
    ("*", "*.obs", "rinex_observations"),
    ("*", "*.nav", "rinex_navigation"),
    ("*", "*.rnx", "rinex_navigation"),
    ("*", "imu.csv", "imu"),
    ("*", "baro.csv", "baro"),
    ("*", "vectornav.bin", "vectornav"),
    ("*", "xsens.bin", "xsens"),
    ("*", "*.tlog", "tlog"),
    ("*", "*.nc", "weather"),
    ("*", "*.pos", "pos"),
    ("*", "yuma.txt", "almanac"),
    ("*", "srtm", "terrain"),
    ("*", "keys", "keys"),
    ("*", "truth.csv", "truth"),
    ("*", "reference.csv", "truth"),
    ("*", "route.csv", "truth"),
    ("*", "garmin.csv", "garmin"),
    ("altitude", "*.csv", "pressures"),
    ("*", "*.csv", "solution"),
)
_FLIGHT = """
start = { above_ground_m = 300, speed_mps = 45 }
gnss.rate_hz = 1
imu.rate_hz = 20
baro = { rate_hz = 5, synthetic_weather = true }
errors = { orbit_clock_m = 0.1, multipath = 0.2 }  # to pass the manual's `score --max`
legs = [{ kind = "turn", turn_deg = 60 }, { kind = "climb", to_height_m = 330, rate_mps = 4 }]
"""
_AIRPORT = """
corrections.method = "gbas"
stations = [{ north_m = 0 }, { north_m = 100 }, { north_m = 200 }, { north_m = 300 }]
"""


def _flown(text):
    return simulate(msgspec.convert(tomllib.loads(text), Scenario))


def _made_once(make):
    """Turn a method that gives text or bytes into one that gives a file."""

    @functools.cached_property
    def path(self):
        content, file = make(self), self.folder / make.__name__
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return file

    return path


class Originals:
    """Each file is made when it is first asked for."""

    def __init__(self, folder):
        self.folder = folder

    def provide(self, doing, path):
        """Copy a stand-in to ``path``, if there is one of that name, and say whether."""
        for command, pattern, name in STAND_INS:
            if fnmatch(doing, command) and fnmatch(path.name, pattern):
                original = getattr(self, name)
                path.parent.mkdir(parents=True, exist_ok=True)
                if original.is_dir():
                    shutil.copytree(original, path, dirs_exist_ok=True)
                else:
                    shutil.copy(original, path)
                return True
        return False

    @functools.cached_property
    def flight(self):
        return _flown(_FLIGHT)

    @functools.cached_property
    def airport(self):
        return _flown(_FLIGHT + _AIRPORT)

    @functools.cached_property
    def _written(self):
        files.write(self.flight, self.folder / "flight")
        return self.folder / "flight"

    ubx = property(lambda self: self._written / "gnss.ubx")
    imu = property(lambda self: self._written / "imu.csv")
    baro = property(lambda self: self._written / "baro.csv")
    truth = property(lambda self: self._written / "truth.csv")
    weather = property(lambda self: self._written / "weather.nc")
    rinex_observations = property(lambda self: next(self._converted.glob("*.obs")))
    rinex_navigation = property(lambda self: next(self._converted.glob("*.nav")))
    solution = property(lambda self: self._replayed[0])
    outputs = property(lambda self: self._replayed[1])

    @functools.cached_property
    def _converted(self):
        convert(Subject(str(self.ubx)), self.folder / "rinex")
        return self.folder / "rinex"

    @functools.cached_property
    def _replayed(self):
        path, outputs = self.folder / "solution.csv", Collector()
        with CsvFile(path, ()) as csv, DetailsFile(path, ()) as details:
            replay(load_rig(self._written / files.RIG), [csv, details, outputs])
        return path, outputs

    @functools.cached_property
    def recording(self):
        return fly(self.flight, self._written, "flags.enabled=false")[0].path

    @functools.cached_property
    def keys(self):
        make_keys(self.folder / "keys", ["client", "laptop", "tablet"])
        return self.folder / "keys"

    @functools.cached_property
    def terrain(self):
        (self.folder / "srtm").mkdir()
        np.full((1201, 1201), 500, ">i2").tofile(self.folder / "srtm" / "N48E011.hgt")
        return self.folder / "srtm"

    @_made_once
    def rig_of_files(self):
        return self._rig(*(str(path) for path in (self.ubx, self.imu, self.baro)))

    @_made_once
    def rig_of_ports(self):
        return self._rig("gnss", "imu", "baro", BAUD)

    def _rig(self, *sources):
        return files.rig_toml(self.flight, *sources).replace("weather.nc", str(self.weather))

    @_made_once
    def station_of_ports(self):
        ports = {name: name for name in station_files.sources(self.airport)}
        return station_files.ground_toml(self.airport, ports, BAUD)

    @_made_once
    def faults(self):
        return '[[faults]]\nkind = "range_step"\nsatellite = "highest"\nstart_s = 5\nsize_m = 99\n'

    def _sent(self, format_name, *sensors, axes=("x", "y", "z")):
        settings = replace(self.flight.settings, imu=replace(self.flight.settings.imu, axes=axes))
        return b"".join(data for _, data in stream(self.flight, settings, sensors, format_name))

    @_made_once
    def novatel(self):
        return self._sent("novatel", "gnss", "imu", axes=("y", "x", "-z"))

    @_made_once
    def vectornav(self):
        return self._sent("vectornav", "imu", "baro")

    @_made_once
    def xsens(self):
        return self._sent("xsens", "imu", "baro", axes=("x", "-y", "-z"))

    @_made_once
    def tlog(self):
        return self._sent("tlog", "imu", "baro")

    @_made_once
    def almanac(self):
        """Six planes of four."""
        return "\n".join(
            YUMA.replace("  07\n", f"  {1 + n:02d}\n")
            .replace("-0.1570796327E+001", f"{(n // 4 - 2.5) * np.pi / 3:.9f}")
            .replace("0.3141592654E+000", f"{(n % 4 - 2 + n // 4 / 6) * np.pi / 2:.9f}")
            for n in range(24)
        )

    def _samples(self):
        """Give GPS time, degrees and height, pitch in degrees and pressure, at each pressure."""
        truth, baro = self.flight.truth, self.flight.baro
        rows = truth[np.searchsorted(truth["t_ns"], baro.t_ns).clip(max=len(truth) - 1)]
        for row, pressure_pa in zip(rows, baro.pressure_pa, strict=True):
            place = *np.degrees(row["llh"][:2]), row["llh"][2]
            yield int(row["t_ns"]), place, np.degrees(row["euler_rad"][1]), pressure_pa

    @_made_once
    def pos(self):
        return "%  GPST latitude(deg) longitude(deg) height(m) Q\n" + "".join(
            "{} {:.3f} {:.9f} {:.9f} {:.4f} 1\n".format(*to_week(t_ns), *place)
            for t_ns, place, _, _ in self._samples()
        )

    @_made_once
    def pressures(self):
        return "utc,lat_deg,lon_deg,pressure_pa\n" + "".join(
            f"{to_calendar(gps_to_utc(t_ns)).isoformat()}Z,{place[0]},{place[1]},{pressure_pa}\n"
            for t_ns, place, _, pressure_pa in self._samples()
        )

    @_made_once
    def garmin(self):
        """A G1000's log, in feet and inches of mercury."""
        return "Lcl Time,AltInd,BaroA,AltGPS,Pitch,IAS\n" + "".join(
            f"{timedelta(hours=10, seconds=n)},{145366 * (1 - (pressure_pa / 101325) ** 0.190263)},"
            f"29.92,{place[2] / 0.3048},{pitch_deg},90\n"
            for n, (_, place, pitch_deg, pressure_pa) in enumerate(self._samples())
        )
