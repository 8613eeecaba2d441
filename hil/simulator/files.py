"""A flight as the bytes that its sensors would send, and as files."""

import heapq
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from operator import itemgetter
from pathlib import Path

import numpy as np

from drivers import vectornav
from drivers.novatel.encode import NovatelEncoder
from drivers.readings import Reading
from drivers.samples import OWN_COLUMNS
from drivers.ublox.encode import UbloxEncoder
from fusion.errors import InputError
from fusion.measurements import BaroSamples, GnssEpoch, ImuSamples, Weather
from fusion.numerics.arrays import Floats, Ints, Records
from fusion.settings import AirframeSettings
from hil.outputs.columns import COLUMNS, DECIMALS, published_values
from hil.outputs.staged_file import staged_path, writing_into
from hil.simulator import stamping, station_files, weather_file
from hil.simulator.faults import Burst, damage
from hil.simulator.flight import Flight

SOURCES = {"gnss": "gnss.ubx", "imu": "imu.csv", "baro": "baro.csv"}
VECTORNAV = "vectornav.bin"
NOVATEL = "gnss.gps"
TRUTH, RIG = "truth.csv", "replay.toml"

_IMU_LINE = b"%.7f,%.7f,%.7f,%.10f,%.10f,%.10f\n"
_BARO_LINE = b"%.3f\n"
_TRUTH_COLUMNS = COLUMNS[: COLUMNS.index("yaw_deg") + 1]
_TRUTH_LINE = (",".join(f"%.{DECIMALS[name]}f" for name in _TRUTH_COLUMNS) + "\n").encode()
_BLOCK_ROWS = 10_000


def bursts(flight: Flight) -> Iterator[Burst]:
    """Give (time, port, bytes) for each epoch and each table row, in time order, with faults."""
    sent = heapq.merge(_sent(flight), *station_files.bursts(flight), key=itemgetter(0))
    return damage(sent, flight.scenario.faults, flight.start_ns, flight.scenario.seed)


def _sent(flight: Flight) -> Iterator[Burst]:
    encoder, navigation = NovatelEncoder() if _is_novatel(flight) else UbloxEncoder(), b""
    rows: list[Burst] = []
    headers = {port: ",".join(_header(flight, port)).encode() + b"\n" for port in OWN_COLUMNS}
    sent_ns = 0

    def add(port: str, line: bytes, t_ns: Ints, *values: Floats) -> None:
        if _is_vectornav(flight):
            rows.extend(_packets(flight, port, t_ns, np.column_stack(values)))
            return
        prefix, stamps = stamping.cells(flight, port, t_ns)
        line, table = prefix + line, np.column_stack([*stamps, *values]).tolist()
        for t, row in zip(t_ns.tolist(), table, strict=True):
            rows.append((t, port, headers.pop(port, b"") + line % tuple(row)))

    def flush() -> Iterator[Burst]:
        nonlocal sent_ns
        for t_ns, port, data in sorted(rows, key=itemgetter(0)):
            sent_ns = max(sent_ns, t_ns)  # a clock that jumps back does not take the bytes with it
            yield sent_ns, port, data
        rows.clear()

    for measurement in flight.on_board():
        match measurement:
            case ImuSamples(t_ns, accel_mps2, gyro_radps):
                add("imu", _IMU_LINE, t_ns, accel_mps2, gyro_radps)
            case BaroSamples(t_ns, pressure_pa):
                add("baro", _BARO_LINE, t_ns, pressure_pa)
            case GnssEpoch(t_ns):
                # The epoch leads, since a decoder needs its week to date the orbits.
                rows.append((t_ns, "gnss", encoder.encode(measurement) + navigation))
                navigation = b""
                yield from flush()
            case Weather():
                pass
            case _:
                navigation += encoder.encode(measurement)
    yield from flush()


def _is_vectornav(flight: Flight) -> bool:
    return flight.scenario.imu.format == "vectornav"


def _packets(flight: Flight, sensor: str, t_ns: Ints, values: Floats) -> Iterator[Burst]:
    """The barometer is inside the IMU, and sends on its port."""
    stamps = stamping.fields(flight, sensor, t_ns)
    for t, row, stamp in zip(t_ns.tolist(), values.tolist(), stamps, strict=True):
        yield t, "imu", vectornav.encode(Reading(sensor, tuple(row), stamp))


def _is_novatel(flight: Flight) -> bool:
    return flight.scenario.gnss.format == "novatel"


def _header(flight: Flight, port: str) -> list[str]:
    return [*stamping.NAMES[stamping.kind(flight, port)], *map(str, OWN_COLUMNS[port])]


def rig_toml(
    flight: Flight,
    gnss: str = SOURCES["gnss"],
    imu: str = SOURCES["imu"],
    baro: str = SOURCES["baro"],
    baud: int | None = None,
    stations: Mapping[str, str] | None = None,
) -> str:
    """Give the rig config that reads these files or ports; ``baud`` marks them as ports."""
    settings, scenario = flight.settings, flight.scenario
    tables: dict[str, Mapping[str, object]] = {
        "platform": {"profile": scenario.profile},
        "gnss": {
            "source": NOVATEL if _is_novatel(flight) and gnss == SOURCES["gnss"] else gnss,
            "baud": baud,
            "lever_arm_m": settings.gnss.lever_arm_m,
            "ionosphere": settings.gnss.ionosphere,
        },
        "imu": {"source": imu, "baud": baud, "grade": scenario.imu.grade},
        "imu.columns": {"header": _header(flight, "imu"), **stamping.keys(flight, "imu")},
        "baro": {
            "source": baro,
            "baud": baud,
            "pitch_slope_m_per_deg": scenario.baro.pitch_slope_m_per_deg,
            "pitch_offset_m": scenario.baro.pitch_offset_m,
            "weather": weather_file.NAME
            if scenario.baro.synthetic_weather
            else scenario.baro.weather or None,
        },
        "baro.columns": {"header": _header(flight, "baro"), **stamping.keys(flight, "baro")},
    }
    if _is_vectornav(flight):
        del tables["imu.columns"], tables["baro.columns"]
        shared = {"source": VECTORNAV if imu == SOURCES["imu"] else imu}
        tables |= {sensor: {**tables[sensor], **shared} for sensor in OWN_COLUMNS}
    if not settings.baro:
        tables = {name: table for name, table in tables.items() if not name.startswith("baro")}
    if (airframe := settings.airframe) != AirframeSettings():
        table_deg = airframe.obscuration_deg or None
        tables["airframe"] = {"mask_deg": airframe.mask_deg, "obscuration_deg": table_deg}
    lines = [f"# The rig of a simulated flight, seed {scenario.seed}."]
    for name, table in tables.items():
        given = {key: value for key, value in table.items() if value is not None}
        lines += ["", f"[{name}]"]
        lines += [f"{key} = {json.dumps(given[key], ensure_ascii=False)}" for key in given]
    stations = stations or station_files.sources(flight)
    return "\n".join(lines) + "\n" + station_files.corrections_toml(flight, stations, baud)


def truth_csv(truth: Records) -> Iterator[bytes]:
    """Give the text of ``truth.csv`` in blocks."""
    yield ",".join(_TRUTH_COLUMNS).encode() + b"\n"
    for first in range(0, len(truth), _BLOCK_ROWS):
        values = published_values(truth[first : first + _BLOCK_ROWS])[:, : len(_TRUTH_COLUMNS)]
        yield _TRUTH_LINE * len(values) % tuple(values.ravel().tolist())


def write(
    flight: Flight,
    folder: str | Path,
    inputs: Iterable[str | Path] = (),
    progress: Callable[[float], object] | None = None,
) -> None:
    """Write the sensors' files, the truth and the rig, over none of ``inputs``.

    The files take their names once all are whole. ``progress`` is told the seconds written.
    """
    scenario, folder = flight.scenario, Path(folder)
    read = [*inputs, *scenario.files]
    stations = station_files.sources(flight)
    whole: dict[str, Iterable[bytes]] = {TRUTH: truth_csv(flight.truth)}
    whole[RIG] = [rig_toml(flight).encode()]
    if stations:
        whole[station_files.GROUND] = [station_files.ground_toml(flight, stations).encode()]
    if flight.settings.corrections.method == "gbas":
        whole[station_files.BROADCAST] = station_files.broadcast(flight)
    names = SOURCES | stations | {name: name for name in whole}
    paths = {key: folder / name for key, name in names.items()}
    if _is_vectornav(flight):
        del paths["baro"]
        paths["imu"] = folder / VECTORNAV
    if _is_novatel(flight):
        paths["gnss"] = folder / NOVATEL
    if scenario.baro.synthetic_weather:
        paths["weather"] = folder / weather_file.NAME
    with writing_into(folder), ExitStack() as staged:
        for path in paths.values():
            if path.exists() and any(map(path.samefile, read)):
                raise InputError(f"{path}: is an input of this flight; give --out another folder")
        partial = {key: staged.enter_context(staged_path(path)) for key, path in paths.items()}
        with ExitStack() as stack:
            files = {key: stack.enter_context(path.open("wb")) for key, path in partial.items()}
            for t_ns, port, data in bursts(flight):
                files[port].write(data)
                if progress and port == "gnss":
                    progress((t_ns - flight.start_ns) * 1e-9)
            for name, blocks in whole.items():
                files[name].writelines(blocks)
        if flight.weather and "weather" in paths:
            weather_file.write_weather(flight.weather, partial["weather"])
