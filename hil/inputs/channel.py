"""One source's way from bytes to measurements, with its counts."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from drivers import detect
from drivers.detect import ROLE_OF, DetectingDriver, Format, Role, formats_for
from drivers.driver import DateHint, Driver
from drivers.files import sensor_table
from drivers.files.products.driver import ProductsDriver
from drivers.ports import READ_BYTES, FileReader
from drivers.samples import SENSOR_OF, Samples
from fusion import measurements
from fusion.earth.time import from_calendar
from fusion.errors import InputError
from fusion.measurements import BaseEpoch, Ephemerides, GnssEpoch, Klobuchar, Measurement, SbasFrame
from fusion.sensors import SENSORS
from hil.config import CORRECTIONS, Rig, Source, sensors_of

_SENSOR_OF = {GnssEpoch: "gnss", **SENSOR_OF}
Correction = BaseEpoch | SbasFrame | measurements.GbasBlock


class Channel:
    """A driver for one stream. After an ``InputError`` it can go on with a fresh driver.

    It gives the measurements of ``sensors`` alone, whatever else the device sends.
    """

    def __init__(
        self,
        address: str,
        build_driver: Callable[[str], Driver],
        sensors: tuple[str, ...] = ("gnss", *SENSORS),
    ) -> None:
        self.address, self.sensors = address, sensors
        self.given: Counter[str] = Counter()
        """Epochs and samples, by sensor."""
        self.totals = Counter({"bytes": 0, "measurements": 0})
        """Bytes taken; epochs and samples given."""
        self.connected = True
        self.hint = DateHint()
        """Shared with the driver, which may need it to know the week."""
        self.cable: Callable[[Iterable[bytes]], Iterable[bytes]] = iter
        """What a file's bytes pass through on their way to the driver."""
        self._build_driver = build_driver
        self.driver = build_driver(address)
        self._past_counters: Counter[str] = Counter()
        self._past_errors: Counter[str] = Counter()
        self._file: FileReader | None = None

    def feed(self, data: bytes) -> list[Measurement]:
        self.totals["bytes"] += len(data)
        try:
            return self._counted(self.driver.feed(data))
        except InputError:
            self._past_errors["refused"] += 1
            self.renew()
            raise

    def renew(self) -> None:
        """Go on with a driver that remembers nothing of the stream. The counts are kept."""
        self._past_counters += self.driver.counters
        self._past_errors += self.driver.errors
        self.driver = self._build_driver(self.address)

    def twin(self, sensors: tuple[str, ...]) -> "Channel":
        """Give a second reader of the same file, through the same cable."""
        twin = Channel(self.address, self._build_driver, sensors)
        twin.cable = lambda chunks: self.cable(chunks)
        return twin

    def read_file(self, read_bytes: int = READ_BYTES) -> Iterator[Measurement]:
        """Stream the measurements of the file at this channel's address."""
        self._file = FileReader(self.address, read_bytes)
        for chunk in self.cable(self._file):
            yield from self.feed(chunk)
        yield from self._counted(self.driver.finish())

    @property
    def format_name(self) -> str | None:
        """That of a stream whose format is given or has been detected."""
        known = self.driver.format if isinstance(self.driver, DetectingDriver) else None
        return known.name if known else None

    @property
    def fraction_read(self) -> float:
        return self._file.fraction_read if self._file else 0.0

    def holds(self) -> str:
        """Say what has come, for a message about what has not."""
        status = self.status()
        counts = ", ".join(f"{k} {n}" for k, n in (status["counters"] | status["errors"]).items())
        kind = self.driver.holds() if isinstance(self.driver, DetectingDriver) else "a table"
        return f"{status['bytes']} bytes, read as {kind}" + (f"; {counts}" if counts else "")

    def status(self) -> dict[str, Any]:
        file_errors = self._file.errors if self._file else Counter()
        return {
            "source": self.address,
            "connected": self.connected,
            **self.totals,
            "counters": dict(self._past_counters + self.driver.counters),
            "errors": dict(self._past_errors + self.driver.errors + file_errors),
        }

    def _counted(self, decoded: list[Measurement]) -> list[Measurement]:
        if self.sensors == (CORRECTIONS,):
            return self._of_a_station(decoded)
        wanted = []
        for measurement in decoded:
            sensor = _SENSOR_OF.get(type(measurement))
            if (sensor or "gnss") in self.sensors:
                wanted.append(measurement)
                if sensor:
                    count = len(measurement.t_ns) if isinstance(measurement, Samples) else 1
                    self.totals["measurements"] += count
                    self.given[sensor] += count
        return wanted

    def _of_a_station(self, decoded: list[Measurement]) -> list[Measurement]:
        """A base's epochs are not the rover's, and nor are its IMU and its jamming."""
        marked = (BaseEpoch(each) if isinstance(each, GnssEpoch) else each for each in decoded)
        kinds = (
            Correction | measurements.Station | Ephemerides | Klobuchar | measurements.LeapSeconds
        )
        wanted: list[Measurement] = [each for each in marked if isinstance(each, kinds)]
        count = sum(isinstance(each, Correction) for each in wanted)
        self.totals["measurements"] += count
        self.given[CORRECTIONS] += count
        self.given["sbas"] += sum(isinstance(each, SbasFrame) for each in wanted)
        return wanted


def open_channels(rig: Rig) -> dict[str, Channel]:
    """Make a channel for each source, by its name, and for each navigation file."""
    channels, date = {}, rig.settings.gnss.date
    noon_ns = from_calendar(date.year, date.month, date.day, 12, 0, 0) if date else None
    for source in rig.sources:
        hint = DateHint(noon_ns, source.is_port)
        channels[source.name] = Channel(source.address, _driver(rig, source, hint), source.sensors)
        channels[source.name].hint = hint
    for number, path in enumerate(rig.settings.gnss.navigation, start=1):
        driver = partial(DetectingDriver, role=Role.NAVIGATION, hint=DateHint(noon_ns))
        channels[f"navigation{number}"] = Channel(path, driver)
    corrections = rig.settings.corrections
    for number, path in enumerate(corrections.products if corrections.method == "ppp" else (), 1):
        channels[f"products{number}"] = Channel(path, ProductsDriver)
    return channels


def read_navigation(channels: dict[str, Channel]) -> Iterator[Measurement]:
    """Give the orbits and constants in the navigation files, which also hint at the date.

    Precise products come with them.
    """
    undated = [channel.hint for channel in channels.values() if channel.hint.t_ns is None]
    for name, channel in channels.items():
        if name.startswith("products"):
            yield from channel.read_file()
        elif name.startswith("navigation"):
            for measurement in channel.read_file():
                if isinstance(measurement, Ephemerides) and len(measurement.records):
                    for hint in undated:
                        hint.t_ns = max(hint.t_ns or 0, int(measurement.records["toe_ns"].max()))
                    _share_glonass_channels(measurement, channels.values())
                if isinstance(measurement, Ephemerides | Klobuchar | measurements.LeapSeconds):
                    yield measurement


def _share_glonass_channels(ephemerides: Ephemerides, channels: Iterable[Channel]) -> None:
    glonass = ephemerides.records[ephemerides.records["message"] == measurements.NavMessage.FDMA]
    for channel in channels:
        if isinstance(channel.driver, DetectingDriver):
            channel.driver.glonass_channels.update(glonass[["sat", "channel"]].tolist())


def warm_up_drivers(rig: Rig) -> None:
    """Compile the kernels of every driver that a rig's ports may need."""
    detect.warm_up()
    for source in rig.sources:
        for known in formats_for(ROLE_OF[source.sensors[0]]):
            if rig.format_of(source) in ("auto", known.name):
                known.warm_up()
    if sensors_of(rig.settings):
        sensor_table.warm_up()


def _driver(rig: Rig, source: Source, hint: DateHint) -> Callable[[str], Driver]:
    sections, name = sensors_of(rig.settings), rig.format_of(source)
    roles = tuple(ROLE_OF[sensor] for sensor in source.sensors)
    columns = {sensor: sections[sensor].columns for sensor in source.sensors if sensor in sections}
    read_table = partial(sensor_table.SensorTableDriver, **columns)
    if name == "table":
        return read_table
    table = Format("table", "a table", roles, read_table, detect.table_proof)
    return partial(
        DetectingDriver,
        role=roles[0],
        format_name=name,
        also=roles[1:],
        hint=hint,
        span_type=sections["imu"].span_type if "imu" in sections else None,
        table=table if source.sensors[0] in sections else None,
    )
