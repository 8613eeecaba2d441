"""One small case for each kind of failure that fuzzing has found."""

import io
import zipfile
from collections import Counter

import pytest

from drivers.files.rinex_obs import RinexObsDriver
from drivers.files.srtm import open_terrain
from fusion.errors import InputError
from hil.analysis.track_file import read_track
from hil.config.toml_file import ConfigFile
from hil.inspection.any_driver import AnyDriver
from tests.drivers.files import test_rinex2
from tests.drivers.files.feeding import read_all
from tests.fuzz import targets


@pytest.mark.parametrize(
    "name",
    ["ubx", "novatel", "novatel_ascii", "rtcm", "nmea", "vectornav", "xsens", "mavlink", "gbas"],
)
def test_the_harness_mends_checksums(name, tmp_path, monkeypatch):
    """Without that, no mutation would reach a body."""
    used, (target, _) = Counter(), targets.TARGETS[name]
    monkeypatch.setattr(targets, "use", lambda _: used.update([name]))
    seeds = [seed.rstrip(b"\r\n") for seed in targets.seeds_of(name)]
    for seed in seeds:
        target(seed, tmp_path)
    whole = used.pop(name)
    for seed in seeds:
        target(seed[:-1] + bytes([seed[-1] ^ 1]), tmp_path)
    assert used[name] == whole


def test_rinex_2_whose_type_is_no_letter():
    text = test_rinex2.header().replace("OBSERVATION", "\xffBSERVATION").encode("latin-1")
    with pytest.raises(InputError, match="old"):
        read_all(RinexObsDriver("old"), text)


def test_an_unknown_table_with_a_column_twice():
    with pytest.raises(InputError, match="log: more than one column is named 'pressure_pa'"):
        read_all(AnyDriver("log"), "gps_tow_s,pressure_pa,pressure_pa\n1,2,3\n")


@pytest.mark.parametrize("time", ["99999999999999999999 0.0", "40000 0.0", "2300 99999999999.0"])
def test_a_pos_file_with_a_time_beyond_64_bits(tmp_path, time):
    header = "%  GPST latitude(deg) longitude(deg) height(m) Q ns\n"
    rows = "".join(f"{each} 42.3 1.4 900.0 1 9\n" for each in ("2300 1.0", time))
    (tmp_path / "a.pos").write_text(header + rows)
    with pytest.raises(InputError, match="line 3: no such date"):
        read_track(tmp_path / "a.pos")


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_zip_of_terrain_with_any_byte_wrong(tmp_path, method):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
        archive.writestr("N42E001.hgt", bytes(100))
    for at in range(len(data := packed.getvalue())):
        (tmp_path / "a.zip").write_bytes(data[:at] + b"\xff" + data[at + 1 :])
        with pytest.raises(InputError, match=r"a\.zip"):
            open_terrain(tmp_path / "a.zip")._posts_m((42, 1))


@pytest.mark.parametrize(
    ("old", "new"), [(b'["gnss"]', b'["gnrs"]'), (b'["gnss"]', b"[]"), (b'["a"]', b"1")]
)
def test_a_recording_whose_ports_and_config_do_not_fit(tmp_path, old, new):
    with pytest.raises(InputError, match="did not write"):
        targets.recorded_parts(targets.seeds_of("recorded_parts")[0].replace(old, new), tmp_path)


@pytest.mark.parametrize("value", ["[" * 5000, "9" * 5000], ids=["deep", "long"])
def test_a_config_beyond_the_toml_library(tmp_path, value):
    (tmp_path / "a.toml").write_text(f"a = {value}")
    with pytest.raises(InputError, match="too deep or a number too long"):
        ConfigFile(tmp_path / "a.toml")
