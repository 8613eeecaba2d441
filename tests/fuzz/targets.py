"""What is fuzzed. A target may refuse its bytes with ``InputError``, and may raise nothing else."""

import struct
import zlib
from collections import Counter
from contextlib import suppress

import numpy as np

from drivers import gbas, mavlink, vectornav, xsens
from drivers.driver import DateHint
from drivers.files import almanac
from drivers.files.obscuration import read_obscuration
from drivers.files.products.driver import ProductsDriver
from drivers.files.rinex_nav import RinexNavDriver
from drivers.files.rinex_nav_writer import RinexNavWriter
from drivers.files.rinex_obs import RinexObsDriver
from drivers.files.rinex_obs_writer import RinexObsWriter
from drivers.files.sbas_log import SbasLogDriver
from drivers.files.sensor_columns import BaroColumns, ImuColumns
from drivers.files.sensor_table import SensorTableDriver
from drivers.files.srtm import open_terrain
from drivers.files.traffic import read_traffic
from drivers.navdata import beidou, fnav, glonass, inav, lnav
from drivers.navdata.collector import Collector
from drivers.nmea_baro import NmeaBaroDriver
from drivers.novatel.driver import NovatelDriver
from drivers.novatel.logs import PACKED_RANGES
from drivers.ntrip import Dechunker
from drivers.ports import FileReader
from drivers.rtcm.driver import RtcmDriver
from drivers.ublox.driver import UbloxDriver
from fusion.augmentation.gbas import messages as gbas_messages
from fusion.augmentation.sbas.broadcast import Broadcast
from fusion.errors import InputError
from fusion.gnss.ephemeris_store import EphemerisStore
from fusion.gnss.signals import SATELLITE_COUNT, System, satellite
from fusion.measurements import BaroSamples, Ephemerides, GbasBlock, GnssEpoch, ImuSamples, Products
from fusion.navigator import Navigator
from fusion.settings import Settings
from hil.analysis.track_file import read_track
from hil.campaign.config import read_campaign
from hil.config import load_rig
from hil.config.toml_file import ConfigFile
from hil.gbas.ground_config import load_ground
from hil.gbas.study_config import load_study
from hil.inspection.any_driver import AnyDriver
from hil.inspection.sample_csv import SampleCsv
from hil.prediction.config import load_prediction
from hil.prediction.route_config import RouteSettings
from hil.prediction.route_file import read_route
from hil.recording import ephemeris_cache
from hil.recording.layout import CONFIG, FILES, PORTS
from hil.recording.reader import Recording
from hil.recording.setup import restore
from hil.simulator.faults import load_faults
from hil.simulator.scenario import load_scenario
from tests.drivers.novatel.streams import long_frame
from tests.fusion.augmentation.sbas.sending import START_S, message
from tests.fuzz import checksums, seeds

_PACKED_DRIVER = NovatelDriver("fuzz")


def check_satellites(records):
    """Kernels index by these without looking."""
    assert ((records["sat"] > 0) & (records["sat"] < SATELLITE_COUNT)).all()


def use(measurement):
    """Do with a measurement what the navigator and ``convert`` do first."""
    match measurement:
        case GnssEpoch(t_ns, observations):
            check_satellites(observations)
            assert 0 <= t_ns < 2**63 and (observations["band"] < 10).all()
            RinexObsWriter().record(measurement)
        case Ephemerides(records):
            check_satellites(records)
            EphemerisStore().add(records)
            RinexNavWriter().records(measurement)
        case ImuSamples():
            assert np.isfinite([measurement.accel_mps2, measurement.gyro_radps]).all()
            SampleCsv("imu").rows(measurement)
        case BaroSamples():
            assert np.isfinite(measurement.pressure_pa).all()
            SampleCsv("baro").rows(measurement)
        case Products():
            check_satellites(measurement.orbits)
            check_satellites(measurement.clocks)
        case GbasBlock():
            with suppress(gbas_messages.BadBlock):
                gbas_messages.decode(measurement.data)


def stream(make, *menders):
    """Read bytes whole, and cut in two: what is dropped must not depend on the cut."""

    def target(data, folder):
        for mend in menders:
            data = mend(data)
        whole, parted, cut = make("fuzz"), make("fuzz"), zlib.crc32(data) % (len(data) + 1)
        for measurement in whole.feed(data) + whole.finish():
            use(measurement)
        parted.feed(data[:cut]), parted.feed(data[cut:]), parted.finish()
        assert +whole.errors == +parted.errors

    return target


def files(name, *readers):
    """Save the bytes, and give each reader the path."""

    def target(data, folder):
        (path := folder / name).write_bytes(data)
        for read in readers:
            with suppress(InputError):
                read(path)

    return target


def dated_rtcm(name):
    driver = RtcmDriver(name)
    driver.use_hint(DateHint(seeds.NOW_NS))
    return driver


def dated_table(name):
    return SensorTableDriver(name, baro=BaroColumns(time="utc", time_scale="iso"))


def either(*targets):
    """Let the length choose, so that each input costs one run."""
    return lambda data, folder: targets[len(data) % len(targets)](data, folder)


def records(data, size):
    return [data[at : at + size] for at in range(0, len(data) - size + 1, size)]


def navdata(data, folder):
    collector = Collector(Counter(), Counter())
    collector.advance(seeds.NOW_NS)
    kinds = (
        (collector.add_lnav, System.GPS, lnav.SUBFRAME_BITS),
        (collector.add_inav, System.GALILEO, inav.WORD_BITS),
        (collector.add_fnav, System.GALILEO, fnav.PAGE_BITS),
        (collector.add_beidou, System.BEIDOU, beidou.SUBFRAME_BITS),
        (
            lambda sat, bits: collector.add_glonass(sat, 0, bits),
            System.GLONASS,
            glonass.STRING_BITS,
        ),
    )
    for record in records(data, 32):
        add, system, width = kinds[record[0] % len(kinds)]
        sat, bits = satellite(system, 1 + record[1] % 24), int.from_bytes(record[2:]) % 2**width
        for measurement in add(sat, bits) + collector.advance(seeds.NOW_NS):
            use(measurement)


def sbas_messages(data, folder):
    broadcast = Broadcast(test_mode=len(data) % 2)
    for t_s, record in enumerate(records(data, 28), START_S):
        broadcast.take(message(record[0] % 64, t_s, (int.from_bytes(record[1:]), 212)), t_s + 1.0)
        broadcast.satellites(t_s + 2.0), broadcast.common(t_s + 2.0, 35.0, 139.0)


def almanacs(data, folder):
    found = almanac.read_almanac(almanac.as_text(data), "fuzz", System.GPS)
    check_satellites(almanac.near_date(found, seeds.NOW_NS))


def terrain(data, folder):
    name = "N42E001.hgt.gz" if data.startswith(b"\x1f") else "tiles.zip"
    files(name, lambda path: open_terrain(path)._posts_m((42, 1)))(data, folder)


def packed_ranges(data, folder):
    """One driver serves every input, since each starts a process for the vendor's library."""
    log, body = PACKED_RANGES[sum(data[:1]) % 3], struct.pack("<I", len(data[1:])) + data[1:]
    for measurement in _PACKED_DRIVER.feed(long_frame(log, body)):
        use(measurement)


def navigator(data, folder):
    """Epochs that pass every check of the driver, as far as a position with levels."""
    running = Navigator(Settings())
    for measurement in seeds.flight()[0] + UbloxDriver("fuzz").feed(checksums.ubx(data)):
        running.push(measurement)


def configs(data, folder):
    readers = {
        b"#scenarios": (load_scenario, load_faults),
        b"#predictions": (load_prediction, load_study),
        b"#routes": (load_prediction,),
        b"#stations": (load_ground,),
        b"#campaigns": (lambda path: read_campaign(ConfigFile(path)),),
    }
    files("config.toml", *readers.get(data.partition(b"\n")[0], [load_rig]))(data, folder)


def recording(path):
    found = Recording(path)
    held = found.attachments()
    list(found.messages())
    restore(path, held, (), path.parent)


def recorded_parts(data, folder):
    ephemeris_cache.decode(data)
    config, _, ports = data.partition(b"\0")
    held = {CONFIG: config, PORTS: ports, f"{FILES}gnss.navigation/1/a": b""}
    restore(folder / "log.mcap", held, (), folder)


def detection():
    makers = (seeds.ublox, seeds.novatel, seeds.rtcm, seeds.nmea, seeds.x_sens, seeds.rinex_obs)
    return [make()[0] for make in (*makers, seeds.sensor_tables, seeds.tracks, seeds.sbas_logs)]


TARGETS = {
    "detection": (stream(AnyDriver), detection),
    "ubx": (stream(UbloxDriver, checksums.ubx), seeds.ublox),
    "novatel": (stream(NovatelDriver, checksums.novatel), seeds.novatel),
    "novatel_ascii": (stream(NovatelDriver, checksums.novatel_ascii), seeds.novatel_ascii),
    "novatel_packed": (packed_ranges, seeds.packed_ranges),
    "rtcm": (
        either(stream(RtcmDriver, checksums.rtcm), stream(dated_rtcm, checksums.rtcm)),
        seeds.rtcm,
    ),
    "navdata": (navdata, seeds.navdata),
    "nmea": (stream(NmeaBaroDriver, checksums.sentences), seeds.nmea),
    "vectornav": (
        stream(vectornav.VectorNavDriver, checksums.sentences, checksums.vectornav_binary),
        seeds.vector_nav,
    ),
    "xsens": (stream(xsens.XsensDriver, checksums.xsens), seeds.x_sens),
    "mavlink": (stream(mavlink.TlogDriver, checksums.mavlink_frames), seeds.mav_link),
    "rinex_obs": (stream(RinexObsDriver), seeds.rinex_obs),
    "rinex_nav": (stream(RinexNavDriver), seeds.rinex_nav),
    "sensor_tables": (
        either(
            stream(lambda name: SensorTableDriver(name, imu=ImuColumns(), baro=BaroColumns())),
            stream(dated_table),
        ),
        seeds.sensor_tables,
    ),
    "tables": (
        files(
            "table.csv",
            read_track,
            lambda path: read_route(str(path), RouteSettings(source=str(path))),
            lambda path: read_traffic(str(path), 10.0, 10.0),
            read_obscuration,
        ),
        seeds.tracks,
    ),
    "almanacs": (almanacs, seeds.almanacs),
    "terrain": (terrain, seeds.terrain),
    "products": (stream(ProductsDriver), seeds.products),
    "gzip": (files("log.gz", lambda path: list(FileReader(path, 64))), seeds.packed_files),
    "ntrip": (lambda data, _: Dechunker().feed(data), lambda: [b"3;a\r\nabc\r\n0\r\n\r\n"]),
    "sbas_logs": (stream(SbasLogDriver), seeds.sbas_logs),
    "sbas_messages": (sbas_messages, seeds.sbas_messages),
    "gbas": (stream(gbas.GbasDriver, checksums.gbas), seeds.gbas),
    "configs": (configs, seeds.configs),
    "navigator": (navigator, lambda: [seeds.flight()[1]]),
    "recordings": (files("log.mcap", recording), seeds.recordings),
    "recorded_parts": (recorded_parts, seeds.recorded_parts),
}
"""By name: the target, which takes bytes and a scratch folder, and what makes its seeds."""


def seeds_of(name):
    return [seed.encode() if isinstance(seed, str) else seed for seed in TARGETS[name][1]()]
