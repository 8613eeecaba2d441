"""Small inputs of our own making, from which the fuzzer starts."""

import functools
import gzip
import io
import json
import random
import struct
import tomllib
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tomli_w

from drivers import mavlink, vectornav, xsens
from drivers.navdata import beidou, encode, fnav, glonass
from drivers.navdata.fields import Field
from drivers.novatel.logs import LAYOUTS, Log
from drivers.readings import Reading, Stamps
from drivers.rtcm.ephemerides import MESSAGES
from drivers.sentences import sentence
from drivers.ublox.encode import UbloxEncoder, frame
from drivers.ublox.frames import Message
from fusion.earth.time import from_week
from fusion.gnss.nominal import nominal_ephemerides
from fusion.measurements import Ephemerides, GnssEpoch, Klobuchar
from hil.recording import ephemeris_cache
from tests.drivers import test_gbas
from tests.drivers.files import test_almanac, test_products, test_rinex2, test_sbas_log
from tests.drivers.files import test_rinex_nav as nav
from tests.drivers.files import test_rinex_obs as obs
from tests.drivers.files.feeding import header_line
from tests.drivers.novatel import streams as nov
from tests.drivers.rtcm.streams import msm
from tests.drivers.ublox import streams as ubx
from tests.hil.recording.flights import cruise

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
NOW_NS = from_week(2300, 1)
ORBITS = [nominal_ephemerides(name, NOW_NS)[:1] for name in ("gps24", "galileo24")]


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def ublox():
    epoch = ubx.rawx(1.0, [ubx.signal(gnss) for gnss in (0, 2, 3, 5, 6)])
    sent = [*map(Ephemerides, ORBITS), Klobuchar((1e-8,) * 4, (9e4,) * 4)]
    esf = b"".join(struct.pack("<II", kind << 24, 7) for kind in (16, 17, 18, 14, 13, 5))
    others = {
        Message.RXM_RAW: struct.pack("<ihBxddf4B", 1000, 2300, 1, 1e8, 2e7, 5.0, 3, 7, 45, 0),
        Message.RXM_SFRB: b"\0\1" + bytes(40),
        Message.RXM_SFRBX: bytes([1, 137, 0, 0, 8, 0, 2, 0]) + noise(32),
        Message.ESF_RAW: bytes(4) + esf,
        Message.MON_RF: b"\0\1" + bytes(26),
        Message.MON_HW: bytes(60),
        Message.SEC_SIG: b"\1" + bytes(11),
    }
    mixed = epoch + ubx.nmea("GPGGA,,,") + ubx.rtcm3(b"\x3e\xd0") + epoch
    orbits = [epoch + UbloxEncoder().encode(each) for each in sent]
    return [mixed, *orbits, *(epoch + frame(*each) for each in others.items())]


def _novatel_values(layout):
    usual = nav.ORBIT | {"prn": 7, "week": 2300, "a_m": 2.656e7, "n": 1, "type": 8, "x": 2.55e7}
    usual |= {"has_inav": 1, "has_fnav": 1, "health": 0, "iode_3": 61, "iodc": 61}
    usual |= {"pseudorange_m": 2e7, "adr_cycles": -1e8, "status": nov.LOCKED}
    pairs = zip(layout.names, layout.codes, strict=True)
    return [noise(int(c[:-1])) if c.endswith("s") else usual.get(name, 0) for name, c in pairs]


def _novatel_parts(layout):
    return [(each, _novatel_values(each)) for each in (layout, layout.row) if each]


def novatel():
    subframes = [bits.to_bytes(30) for bits in encode.lnav_ephemeris(ORBITS[0][0])]
    bodies = [(Log.RAWEPHEM, struct.pack("<3I", 1, 2300, 0) + b"".join(subframes))]
    for log, layout in LAYOUTS.items():
        parts = _novatel_parts(layout)
        bodies.append((log, b"".join(part.struct.pack(*values) for part, values in parts)))
    epoch = nov.ranges(1000, nov.signal())
    return [epoch + nov.long_frame(*each) for each in bodies] + [nov.raw_imu(1) + nov.raw_imu(1.01)]


def novatel_ascii():
    def cell(value, style):
        if style == "bool":
            return "TRUE" if value else "FALSE"
        return value.hex() if isinstance(value, bytes) else format(value, "x" * (style == "hex"))

    lines = []
    for log, layout in LAYOUTS.items():
        cells = [c for part, v in _novatel_parts(layout) for c in map(cell, v, part.styles)]
        header = f"#{Log(log).name}A,COM1,0,50.0,FINESTEERING,2300,1.000,0,0,0"
        lines.append(nov.line(f"{header};{','.join(cells)}"))
    short = nov.line("%RAWIMUSXA,2300,1.0;00,8,2300,1.0,0,1,2,3,4,5,6")
    return [lines[0] + each for each in (*lines, short)]


def rtcm():
    def message(number, size, seed=0):
        return ubx.rtcm3((number << 4).to_bytes(2) + noise(size, seed))

    epochs = [msm(level, 1000, (5, 5), system=s) for level in (4, 5) for s in range(107, 114)]
    wide = [ubx.rtcm3((1077 << 4).to_bytes(2) + epochs[7][5:-3] + noise(20))]
    others = [message(number, 70, seed) for number in MESSAGES for seed in range(4)]
    others += [message(number, 20) for number in (1005, 1006, 1013)]
    return [each + msm(4, 2000, (6, 6)) for each in epochs + wide + others]


def navdata():
    """Records of 32 bytes: the kind of message, the satellite's number, and its bits."""
    gps = [*encode.lnav_ephemeris(ORBITS[0][0])]
    gps.append(encode.lnav_ionosphere(Klobuchar((1e-8,) * 4, (9e4,) * 4), 18, NOW_NS))
    orbit = {"sqrt_a": 5440, "sv_id": 1, "pos_x": 2.55e7}
    pages = [
        encode.pack({**fnav.HEADER, **layout}, orbit | {"page_type": n}, fnav.PAGE_BITS)
        for n, layout in fnav.EPHEMERIS.items()
    ]
    strings = [
        encode.pack({**glonass.HEADER, **layout}, orbit | {"string": n}, glonass.STRING_BITS)
        for n, layout in glonass.EPHEMERIS.items()
    ]

    def subframes(message, numbered):
        left = sum(piece.width for piece in message.pieces.values())
        bits = encode.pack(message.layout | {"ionosphere": Field(0, 1)}, orbit, left)
        for n, piece in message.pieces.items():
            left -= piece.width
            header = {"preamble": beidou.PREAMBLE, "subframe": 1, "tow_s": message.part_s * n}
            part = bits >> left & (1 << piece.width) - 1
            head = encode.pack(beidou.HEADER, header | {numbered: n}, beidou.SUBFRAME_BITS)
            yield head | part << beidou.SUBFRAME_BITS - piece.position - piece.width

    sets = [(0, 1, gps), (1, 1, encode.inav_ephemeris(ORBITS[1][0])), (2, 1, pages)]
    sets += [(3, 11, subframes(beidou.D1, "subframe")), (3, 1, subframes(beidou.D2, "page"))]
    sets.append((4, 1, strings))
    return [b"".join(bytes([k, n - 1]) + bits.to_bytes(30) for bits in s) for k, n, s in sets]


def packed_ranges():
    return [bytes([kind]) + noise(size) for kind in range(3) for size in (20, 200)]


@functools.cache
def flight():
    """Give a simulated receiver's orbits, and its first epochs as UBX."""
    with TemporaryDirectory() as folder:
        sent = list(cruise(Path(folder), 3).on_board())
    epochs = [each for each in sent if isinstance(each, GnssEpoch)][:3]
    orbits = [each for each in sent if isinstance(each, Ephemerides)]
    return orbits, b"".join(map(UbloxEncoder().encode, epochs))


def nmea():
    return [sentence("WIXDR,P,1.0132,B,Barometer") + sentence("WIMDA,29.92,I,1.0132,B,,")]


def vector_nav():
    readings = Reading("imu", (0.1,) * 6, Stamps(NOW_NS, 5, 3)), Reading("baro", (9e4,))
    text = sentence("VNIMU" + ",1.5" * 10 + ",98.1") + sentence("VNYMR" + ",0.5" * 12)
    return [b"".join(map(vectornav.encode, readings)), text]


def x_sens():
    utc = struct.pack(">IH6B", 0, 2024, 2, 4, 0, 0, 1, 7)
    items = {0x1010: utc, 0x1060: bytes(4), 0x3010: (90_000).to_bytes(4), 0xE020: bytes(4)}
    sets = [
        items | {0x4020 + form: bytes(size), 0x8020 + form: bytes(size)}
        for form, size in enumerate((12, 12, 18, 24))
    ]
    return [
        xsens.message(0x36, b"".join(struct.pack(">HB", k, len(v)) + v for k, v in each.items()))
        for each in sets
    ]


def mav_link():
    clock = b"\xfe\x0c\0\1\1\2" + struct.pack("<QI", 17 * 10**14, 5) + bytes(2)
    return [
        clock + bytes([0xFD, size, 0, 0, 0, 1, 1, kind, 0, 0]) + b"\x44" * size + bytes(2)
        for kind, (_, size, _) in mavlink._MESSAGES.items()
    ]


def rinex_obs():
    extra = [("  1 R01  1", "GLONASS SLOT / FRQ #"), ("    18", "LEAP SECONDS")]
    extra += [("G   10  1 L1C", "SYS / SCALE FACTOR"), (f"{4e6:14.4f}" * 3, "APPROX POSITION XYZ")]
    event = obs.epoch(1, header_line("G    1 C1C", obs.TYPES), flag=4)
    rows = obs.epoch(2, obs.row("R01", 2e7), obs.row("C06", 4e7))
    old = test_rinex2.header() + test_rinex2.epoch(1) + test_rinex2.epoch(2, 2)
    return [obs.drive(2), obs.header(*extra, time_system="GLO") + rows + event + rows, old]


def rinex_nav():
    extra = [(f"GPS{part} {f'{1e-8:12.4E}' * 4}", "IONOSPHERIC CORR") for part in "AB"]
    three = nav.header(*extra, ("    18", "LEAP SECONDS"))
    seeds = [three + nav.record(name) for name in ("G07", "E11", "C06", "J02")]
    seeds.append(three + nav.record("R03", lines=4, iode=25_500, m0_rad=0, sqrt_a=1, cis_rad=0))
    ion = "> ION G07 LNAV\n" + nav.record("   ", lines=3)
    seeds.append(nav.header(version="4.00") + "> EPH G07 LNAV\n" + nav.record("G07") + ion)
    old = nav.record("  7", "20  6 25 12  0  0.0").splitlines(keepends=True)
    return [*seeds, nav.header(version="2.11") + "".join(line[1:] for line in old)]


def _tables(header, *rows):
    text = "\n".join([header, *rows, ""])
    quoted = '"' + header.replace(",", '","') + '"' + text[len(header) :]
    return [text, text.replace(",", ";").replace(".", ","), text.replace(",", " "), quoted]


def sensor_tables():
    names = "accel_x_mps2,accel_y_mps2,accel_z_mps2,gyro_x_radps,gyro_y_radps,gyro_z_radps"
    rows = [f"2300,1.0{n},0.1,0,-9.8,1e-3,0,0,90000,2024-02-04T00:00:0{n}Z" for n in range(4)]
    return _tables(f"gps_week,gps_tow_s,{names},pressure_pa,utc", *rows)


def tracks():
    header = "gps_week,gps_tow_s,lat_deg,lon_deg,height_m,yaw_deg,hpl_m,vpl_m,mode,integrity,id"
    rows = [f"2300,{n}.0,42.30{n},1.4,900.5,10,5,8,fused,ok,A" for n in range(4)]
    dated = [f"2024-02-04T00:0{n}:00Z,42.3{n},1.4,900,50,9e4" for n in range(3)]
    pos = "%  GPST latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m)\n"
    fix = " 42.3 1.4 900.0 1 9 0.1 0.1 0.2\n"
    return [
        *_tables(header, *rows),
        *_tables("utc,lat_deg,lon_deg,height_msl_m,speed_mps,pressure_pa", *dated),
        pos + "".join(f"2300 {n}.000{fix}" for n in range(3)),
        pos + "".join(f"2024/02/04 00:00:0{n}.000{fix}" for n in range(3)),
        (CONFIGS / "airframes" / "high-tail.csv").read_text(),
    ]


def almanacs():
    return [test_almanac.YUMA, test_almanac.SEM]


def products():
    return list(test_products.TEXTS.values())


def terrain():
    tile, archives = np.full((1201, 1201), 800, ">i2").tobytes(), []
    for method in (zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
            archive.writestr(zipfile.ZipInfo("N42E001.hgt"), tile, method)
        archives.append(packed.getvalue())
    return [*archives, gzip.compress(tile, mtime=0)]


def packed_files():
    return [gzip.compress(obs.drive(1).encode(), mtime=0) * 2]


def sbas_logs():
    return [test_sbas_log.LOG, test_sbas_log.EMS]


def sbas_messages():
    """Records of 28 bytes: the type, then the data. Masks of satellites and grid lead."""
    masks = b"\1" + (0xFFFFFFFF << 180).to_bytes(27) + b"\x12\x01\x10" + b"\xff" * 24 + b"\0"
    kinds = (0, 2, 6, 7, 9, 10, 17, 24, 25, 26, 27, 28)
    return [masks + bytes([kind]) + data for kind in kinds for data in (bytes(27), noise(27))]


def gbas():
    return test_gbas.RECORDS


def configs():
    """The first line names the kind."""
    return [
        f"#{path.parent.name}\n{tomli_w.dumps(tomllib.loads(path.read_text()))}"
        for path in sorted(CONFIGS.glob("*/*.toml"))
    ]


def recordings():
    return [(Path(__file__).parents[1] / "hil" / "recording" / "format1.mcap").read_bytes()[:8000]]


def recorded_parts():
    """What a recording holds behind its checksums."""
    ports = [{"name": "gnss", "sensors": ["gnss"], "address": "/dev/gnss", "baud": 9600}]
    config = '[gnss]\nsource = "/dev/gnss"\nnavigation = ["a"]\n[baro]\nsource = "/dev/gnss"\n'
    return [f"{config}\0{json.dumps(ports)}", ephemeris_cache.encode(ORBITS)]
