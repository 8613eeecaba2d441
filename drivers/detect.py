"""The formats that navfuse reads, and how a stream's first bytes tell which one it is."""

import functools
import re
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum

from drivers import gbas, mavlink, nmea_baro, vectornav, xsens
from drivers.checksums import fletcher8
from drivers.configuration import Needs, Plan
from drivers.driver import DateHint, Driver, Undated
from drivers.files import sbas_log
from drivers.files.rinex_nav import RinexNavDriver
from drivers.files.rinex_obs import RinexObsDriver
from drivers.framing import as_array
from drivers.novatel import driver as novatel
from drivers.novatel.configure import configure as configure_novatel
from drivers.novatel.driver import NovatelDriver
from drivers.rtcm import frames as rtcm_frames
from drivers.rtcm.driver import RtcmDriver
from drivers.samples import OWN_COLUMNS
from drivers.ublox.configure import configure as configure_ublox
from drivers.ublox.driver import UbloxDriver
from drivers.vectornav import VectorNavDriver
from fusion.errors import InputError
from fusion.measurements import Measurement
from fusion.sensors import SENSORS

HEAD_BYTES = 1 << 18
"""How far into a stream a known format must show itself."""
_HEADER_BYTES = 4096
# Frames under 8 KiB. There is no class 0, and sync bytes before six zeros would pass the checksum.
_UBX_SYNC = re.compile(rb"(?=\xb5\x62[^\0].(.[\x00-\x1f]))", re.DOTALL)
_OWN_COLUMN = re.compile("|".join(names[0] for names in OWN_COLUMNS.values()).encode(), re.I)


class Role(Enum):
    """What a format is read for. The value is the config key that takes it."""

    RECEIVER = "gnss.source"
    NAVIGATION = "gnss.navigation"
    IMU = "imu.source"
    BARO = "baro.source"
    CORRECTIONS = "corrections.source"
    vars().update({name.upper(): f"{name}.source" for name in SENSORS.keys() - {"imu", "baro"}})


ROLE_OF = {name: Role(f"{name}.source") for name in ("gnss", *SENSORS, "corrections")}
_SAMPLED = {ROLE_OF[name] for name in SENSORS}
_AHRS = (Role.IMU, Role.BARO)


@dataclass(frozen=True, slots=True)
class Format:
    """One driver and how to recognise its stream."""

    name: str
    title: str
    roles: tuple[Role, ...]
    driver: Callable[[str], Driver]
    proof: Callable[[bytes], int | None]
    """The fewest leading bytes that prove the format, or ``None`` if these do not."""
    configure: Callable[[Needs], Plan] | None = None

    def warm_up(self) -> None:
        """Compile the driver's kernels, if its module has any."""
        if compile_kernels := getattr(sys.modules[self.driver.__module__], "warm_up", None):
            compile_kernels()


def _ubx_proof(head: bytes) -> int | None:
    ends: list[int] = []
    for sync in _UBX_SYNC.finditer(head):
        if ends and sync.start() >= min(ends):
            break
        end = sync.start() + 8 + int.from_bytes(sync[1], "little")
        checksum = int.from_bytes(head[end - 2 : end], "little")
        if end <= len(head) and fletcher8(as_array(head), sync.start() + 2, end - 2) == checksum:
            ends.append(end)
    return min(ends, default=None)


def table_proof(head: bytes) -> int | None:
    """Look for a column of navfuse's own, or else a page of text that is not NMEA."""
    page = head[:_HEADER_BYTES]
    if named := _OWN_COLUMN.search(page):
        return named.end()
    if len(page) < _HEADER_BYTES or re.search(rb"\*[0-9A-F]{2}\r?\n[$!#%]", page):
        return None
    return None if len(re.findall(rb"[\x01-\x08\x0e-\x1f]", page)) > 16 else _HEADER_BYTES


def _rinex_proof(types: bytes) -> Callable[[bytes], int | None]:
    """Look for the first header line; the NULs let it be UTF-16."""
    label = rb"\0?".join(re.escape(bytes([letter])) for letter in b"RINEX VERSION / TYPE")
    line = re.compile(rb"\d[ \t\0]+[" + types + rb"][^\r\n]*?" + label)

    def proof(head: bytes) -> int | None:
        match = line.search(head, 0, _HEADER_BYTES)
        return match.end() if match and b"CRINEX" not in head[: match.end()] else None

    return proof


_OBS_PROOF, _NAV_PROOF = _rinex_proof(b"Oo"), _rinex_proof(b"NnGH")
_RANGES = (Role.RECEIVER, Role.CORRECTIONS)  # Any receiver may be a base.
_SPAN = (*_RANGES, Role.NAVIGATION, Role.IMU)

FORMATS = (
    Format("ubx", "u-blox UBX", _SPAN, UbloxDriver, _ubx_proof, configure_ublox),
    Format("novatel", "NovAtel logs", _SPAN, NovatelDriver, novatel.proof, configure_novatel),
    Format(
        "novatel_antenna2",
        "NovAtel's second antenna",
        _SPAN,
        novatel.SecondAntennaDriver,
        lambda _: None,
        functools.partial(configure_novatel, antenna=2),
    ),
    Format("rtcm3", "RTCM 3", (*_RANGES, Role.NAVIGATION), RtcmDriver, rtcm_frames.proof),
    Format("rinex", "RINEX observations", _RANGES, RinexObsDriver, _OBS_PROOF),
    Format("gbas", "GBAS blocks", (Role.CORRECTIONS,), gbas.GbasDriver, gbas.proof),
    Format("sbas", "an SBAS log", (Role.CORRECTIONS,), sbas_log.SbasLogDriver, sbas_log.proof),
    Format("rinex_nav", "RINEX navigation", (Role.NAVIGATION,), RinexNavDriver, _NAV_PROOF),
    Format("vectornav", "VectorNav", _AHRS, VectorNavDriver, vectornav.proof, vectornav.configure),
    Format("xsens", "Xsens MTData2", _AHRS, xsens.XsensDriver, xsens.proof, xsens.configure),
    Format("mavlink", "MAVLink", _AHRS, mavlink.MavlinkDriver, mavlink.proof),
    Format("tlog", "a MAVLink telemetry log", _AHRS, mavlink.TlogDriver, mavlink.tlog_proof),
    Format("nmea", "NMEA XDR or MDA", (Role.BARO,), nmea_baro.NmeaBaroDriver, nmea_baro.proof),
)

# What else people point a node at: a pattern, how often it must occur, and what to call it.
_FOREIGN = (
    (rb"\A.{0,80}CRINEX VERS", 1, "Hatanaka-compressed RINEX, which is read only from a file"),
    (rb"\APK\x03\x04", 1, "a zip archive (unpack it)"),
    (rb"\A(\x1f\x9d|BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd)", 1, "an archive other than gzip (unpack it)"),
    (rb"\A\x1f\x8b\x08", 1, "gzip data (unpack it)"),
    (rb"\A\x89MCAP", 1, "an MCAP file"),
    (rb"\A#[a-d][PV]\d{4}", 1, "SP3 precise orbits"),
    (rb"\xaa\x44[\x12\x13]|[#%][A-Z0-9]{4,}A,[^\n;]{5,120};", 3, "NovAtel logs"),
    (rb"<[A-Z0-9]{4,} \w+ \d+ [\d.]+ [A-Z]+ \d+ ", 2, "abbreviated NovAtel ASCII (log RANGEB)"),
    (rb"\$VN[A-Z]{3},", 2, "VectorNav sentences"),
    (rb"\xd3[\x00-\x03].[\x3e-\x47]", 4, "damaged RTCM 3, or under two epochs of it"),
    (rb"\xfa\xff\x36", 3, "Xsens MTData2"),
    (rb"\$G[A-Z]{4},[ -~]*\*[0-9A-F]{2}", 1, "NMEA alone (turn on RXM-RAWX and RXM-SFRBX)"),
    (rb"\A[^\0-\x08\x0e-\x1f]+\Z", 1, "text of no known format"),
)


def formats_for(role: Role) -> list[Format]:
    return [known for known in FORMATS if role in known.roles]


def format_named(name: str) -> Format:
    return next(known for known in FORMATS if known.name == name)


def detect(head: bytes, formats: Sequence[Format] = FORMATS) -> Format | None:
    """Give the format that is proved first, so that more bytes never change the answer."""
    ends = [(known.proof(head), index) for index, known in enumerate(formats)]
    proved = [(end, index) for end, index in ends if end is not None]
    return formats[min(proved)[1]] if proved else None


def warm_up() -> None:
    """Compile the checksum that detection calls."""
    fletcher8(as_array(b""), 0, 0)


def describe_unknown(head: bytes) -> str:
    """Name bytes that no driver reads."""
    for pattern, count, title in _FOREIGN:
        if len(re.findall(pattern, head, re.DOTALL)) >= count:
            return title
    return f"bytes of no known format ({head[:8].hex(' ')} ...)" if head else "no data"


class DetectingDriver:
    """A driver that holds a stream's first bytes until they show which driver reads them.

    The stream must serve ``role`` and those in ``also``. ``table`` is tried beside ``FORMATS``,
    and takes a stream that ends unproved.
    """

    def __init__(
        self,
        name: str,
        role: Role,
        format_name: str = "auto",
        also: Sequence[Role] = (),
        table: Format | None = None,
        hint: DateHint | None = None,
        span_type: int | None = None,
    ) -> None:
        self._hint, self._span_type = hint, span_type
        self._name, self._role, self._also, self._table = name, role, also, table
        self._formats = [*FORMATS, table] if table else list(FORMATS)
        if role not in _SAMPLED:  # A receiver may pass a sensor's sentences through.
            self._formats = [known for known in FORMATS if set(known.roles) - _SAMPLED]
        self._head = b""
        self._driver: Driver | None = None
        self.format: Format | None = None
        self.glonass_channels: dict[int, int] = {}
        """By satellite, as navigation files give them."""
        self.counters: Counter[str] = Counter()
        self.errors: Counter[str] = Counter()
        if format_name != "auto":
            self._start(format_named(format_name))

    def feed(self, data: bytes) -> list[Measurement]:
        if self._driver is not None:
            return self._driver.feed(data)
        self._head += data
        found = detect(self._head[:HEAD_BYTES], self._formats)
        if found is None and len(self._head) < HEAD_BYTES:
            return []
        driver = self._start(self._accept(found))
        head, self._head = self._head, b""
        return driver.feed(head)

    def finish(self) -> list[Measurement]:
        if self._driver is None and self._table:
            table = self._start(self._table)
            return table.feed(self._head) + table.finish()
        if self._driver is None:
            raise self._refusal(self.holds())
        return self._driver.finish()

    def holds(self) -> str:
        """Say what the stream has looked like so far."""
        return self.format.title if self.format else describe_unknown(self._head[:HEAD_BYTES])

    def _accept(self, found: Format | None) -> Format:
        if found is None:
            raise self._refusal(self.holds())
        if self._role not in found.roles:
            raise self._refusal(f"{found.title}, which belongs under {found.roles[0].value}")
        for role in self._also:
            if role not in found.roles:
                raise InputError(
                    f"{self._name}: holds {found.title}, which cannot serve {role.value} as well"
                )
        return found

    def _start(self, found: Format) -> Driver:
        self._driver, self.format = found.driver(self._name), found
        if self._hint and isinstance(self._driver, Undated):
            self._driver.use_hint(self._hint)
        if self._span_type is not None and isinstance(self._driver, NovatelDriver):
            self._driver.assume_imu(self._span_type)
        if isinstance(self._driver, RinexObsDriver):
            self._driver.glonass_channels = self.glonass_channels
            self._driver.gives_station = self._role is Role.CORRECTIONS
        self.counters, self.errors = self._driver.counters, self._driver.errors
        return self._driver

    def _refusal(self, holds: str) -> InputError:
        titles = " or ".join(known.title for known in self._formats if self._role in known.roles)
        return InputError(f"{self._name}: holds {holds}; {self._role.value} takes {titles}")
