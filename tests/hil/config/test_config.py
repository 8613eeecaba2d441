import pytest

from fusion.errors import InputError
from hil.config import load_rig
from tests.hil.rigs import RIGS, colorado, dc3, tokyo

RIG = """\
[gnss]  # 25 °C
source = "data/rover.ubx"
[imu]
source = "data/table.csv"
grade = "tactical"
[baro]
source = "./data/table.csv"
"""


@pytest.fixture
def rig_path(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/rover.ubx").touch()
    (tmp_path / "data/table.csv").touch()
    (tmp_path / "rig.toml").write_text(RIG, encoding="utf-8")
    return tmp_path / "rig.toml"


def test_paths_start_at_the_file_and_a_shared_table_is_one_source(rig_path):
    assert [(source.name, source.address) for source in load_rig(rig_path).sources] == [
        ("gnss", str(rig_path.parent / "data/rover.ubx")),
        ("imu+baro", str(rig_path.parent / "data/table.csv")),
    ]


@pytest.mark.parametrize(
    "saved",
    [
        *(RIG.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        RIG.replace("\n", "\r\n").encode(),
        RIG.replace("\n", "\r").encode(),
        RIG.replace(" ", "\t").replace("\n", " \n\n  ").encode(),
        RIG.rstrip().encode(),
        RIG.replace("[imu]", "[IMU]").replace("source", "Source").replace("tact", "TACT").encode(),
        RIG.replace("/", "\\").encode(),  # \r and \t are TOML escapes
        RIG.replace("/", "\\\\").encode(),
        RIG.replace("/", "\\").replace('"', "'").encode(),
    ],
)
def test_a_config_reads_the_same_however_it_was_saved(rig_path, saved):
    clean = load_rig(rig_path)
    rig_path.write_bytes(saved)
    assert load_rig(rig_path) == clean


def test_lists_of_words_and_units_may_have_any_letter_case(rig_path):
    overrides = ["IMU.Grade=Consumer", "gnss.systems=[GPS]", "baro.columns.pressure_unit=HPA"]
    settings = load_rig(rig_path, overrides).settings
    assert (settings.imu.grade, settings.gnss.systems) == ("consumer", ("gps",))
    assert settings.baro.columns.pressure_unit == "hPa"
    rig = load_rig(rig_path, ["corrections.gbas.station=edmo"])
    assert rig.settings.corrections.gbas.station == "EDMO"


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (RIG[:-6], "not valid TOML.*source = .*data/tabl"),
        (RIG + "time_offset_s = 0,5\n", "line 8.*decimal point"),
        (RIG + "time_offset_s = 0.5;\n", "line 8.*key = value"),
        ("My rig\n" + RIG, "line 1.*My rig"),
        (RIG + 'SOURCE = "other.csv"\n', "SOURCE is there twice"),
    ],
)
def test_an_ambiguous_config_names_the_cause(rig_path, saved, message):
    rig_path.write_text(saved, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_rig(rig_path)


def test_overrides_take_toml_values_and_bare_words(rig_path):
    overrides = ["imu.grade=consumer", "imu.axes=[y,x,-z]", "integrity.gps.ura_m = 2"]
    settings = load_rig(rig_path, [*overrides, 'gnss.systems=["gps"]']).settings
    assert (settings.imu.grade, settings.imu.axes) == ("consumer", ("y", "x", "-z"))
    assert (settings.integrity.gps.ura_m, settings.gnss.systems) == (2.0, ("gps",))


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("imu.grad=x", r"imu.grad is not known.*did you mean grade"),
        ("imus.grade=x", r"imus is not known.*did you mean imu\?"),
        ("imu.accel_unit=g", r"belongs under \[imu.columns\]"),
        ("imu.columns.gyro_unit=dps", r'gyro_unit cannot be "dps"; give one of .*"deg/s"'),
        ("baro.columns.pressure_unit=hPas", r"did you mean hPa"),
        ("gnss.systems=[gps,galilleo]", r"gnss.systems .*did you mean galileo"),
        ("gnss.lever_arm_m=[1,2]", r"lever_arm_m .*a list of 3"),
        ("gnss.code_sigma_m=0", r"code_sigma_m cannot be 0; give a number \(above 0"),
        ("imu.time_offset_s=nan", r"time_offset_s cannot be NaN"),
        ("imu.columns=3", r"imu.columns is a section"),
        ("gnss.format=ublox", r"gnss.format .*auto, ubx, .*rinex"),
        ("gnss.source=data/rovr.ubx", r"gnss.source .*does not exist.*did you mean rover.ubx"),
        ("gnss.navigation=data", r"gnss.navigation names the folder"),
        ("gnss.source=" + "n" * 300, r"gnss.source .*too long"),
        ("gnss.source=data/rover.ubx/1", r"gnss.source .*Not a directory"),
        ("gnss.source=~nobody-here/a.ubx", r"gnss.source .*does not exist"),
        ("gnss.source=tcp://host", r"gnss.source .*tcp://host:port"),
        ("gnss.source=udp://host:1", r"gnss.source .*tcp://host:port"),
        ("corrections.gbas.station=munich", r"station .*give 1 to 4 letters or digits"),
        ("output.endpoint=5556", r"output.endpoint cannot be 5556"),
        ("output.endpoint=localhost", r"output.endpoint .*tcp://address:port"),
    ],
)
def test_a_fault_names_file_key_and_remedy(rig_path, override, message):
    with pytest.raises(InputError, match=rf"rig\.toml with --set: .*{message}"):
        load_rig(rig_path, [override])


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (b"", "gnss.source is missing"),
        (RIG.replace('"tactical"', "tactical").encode(), "line 5.*grade = tactical"),
        (RIG.replace("rover", "rövér").encode("cp1252"), "line 2: is not UTF-8"),
        (b"\xb5\x62\x02\x15\x00\x01", "not a TOML config"),
    ],
)
def test_a_broken_file_is_located(rig_path, saved, message):
    rig_path.write_bytes(saved)
    with pytest.raises(InputError, match=rf"rig\.toml.*{message}"):
        load_rig(rig_path)


def test_a_malformed_override_shows_the_form(rig_path):
    with pytest.raises(InputError, match=r"section\.key=VALUE"):
        load_rig(rig_path, ["grade"])


def test_one_port_takes_one_baud_rate(rig_path):
    assert load_rig(rig_path, ["baro.baud=9600"]).sources[1].baud == 9600
    with pytest.raises(InputError, match=r"baro\.baud differs"):
        load_rig(rig_path, ["baro.baud=9600", "imu.baud=19200"])


def test_the_example_rigs_load():
    assert [source.is_port for source in load_rig(RIGS / "serial.toml").sources] == [True, True]
    assert [source.name for source in load_rig(tokyo()).sources] == ["gnss", "imu+baro"]
    assert [source.name for source in load_rig(colorado()).sources] == ["gnss", "imu"]
    assert [source.name for source in load_rig(dc3()).sources] == ["gnss"]
