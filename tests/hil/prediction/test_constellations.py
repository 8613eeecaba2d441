"""The sources of a prediction's satellites."""

import gzip

import numpy as np
import pytest

from fusion.earth.time import from_calendar, from_week
from fusion.errors import InputError
from hil.config.toml_file import ConfigFile
from hil.prediction.constellations import ConstellationSettings, load_constellation
from tests.drivers.files.test_almanac import YUMA
from tests.shared_data import data_path

HOUR_NS = 3600 * 10**9


def load(start_ns=None, duration_s=0.0, systems=None, **keys):
    file = ConfigFile("plan.toml", tables={})
    return load_constellation(file, ConstellationSettings(**keys), start_ns, duration_s, systems)


def systems_of(loaded):
    return "".join(sorted({name[0] for name in loaded.constellation.names}))


def test_the_default_is_the_published_day_of_24_gps_and_24_galileo_satellites():
    loaded = load()
    assert (systems_of(loaded), len(loaded.constellation.sats)) == ("EG", 48)
    assert (loaded.start_ns, loaded.warnings) == (from_week(703, 0), ())


def test_systems_are_chosen_by_naming_them_or_by_ruling_them_out():
    assert systems_of(load(gps="GPS27", glonass="glonass24")) == "GR"
    assert systems_of(load(galileo="none")) == "G"
    assert systems_of(load(systems=("galileo",))) == "E"
    assert "G05" not in load(without=("g05",)).constellation.names


def test_an_almanac_agrees_with_the_broadcast_ephemerides_of_its_day():
    broadcast = load(gps=str(data_path("almanacs/real/brdc2910.15n")))
    assert broadcast.start_ns == from_calendar(2015, 10, 18, 0, 0, 0)
    path = data_path("almanacs/real/almanac.sem.week0843.061440.txt")
    almanac = load(broadcast.start_ns, 86400, gps=str(path))
    assert almanac.warnings == broadcast.warnings == ()

    t_ns = broadcast.start_ns + HOUR_NS * np.arange(24)
    same = np.isin(broadcast.constellation.sats, almanac.constellation.sats)
    broadcast_e = broadcast.constellation.states_e(t_ns)[0][:, same]
    apart_m = np.linalg.norm(almanac.constellation.states_e(t_ns)[0] - broadcast_e, axis=2)
    assert apart_m.shape == (24, 31)
    assert apart_m.max() < 10_000


def test_a_stale_almanac_warns_with_its_age_across_a_rollover(tmp_path):
    path = tmp_path / "old.alm.gz"
    path.write_bytes(gzip.compress(YUMA.encode()))
    assert load(from_week(2048, 0), gps=str(path)).warnings == ()
    (warning,) = load(from_week(2052, 0), gps=str(path)).warnings
    assert "old.alm.gz is stale: it lies 28 days" in warning
    assert load(from_week(2048, 0), 20 * 86400, gps=str(path)).warnings
    assert not load(from_week(2052, 0), gps=str(path), stale_days=30).warnings


def test_glonass_ephemerides_that_are_out_of_reach_are_named_and_left_out():
    path = data_path("receivers/rinex2-rinex4/KMS300DNK_R_20221591000_01H_MN.rnx.gz")
    t_ns = from_calendar(2022, 6, 8, 10, 0, 0) + HOUR_NS * np.array([0, 48])
    loaded = load(t_ns[1], glonass=str(path))
    assert " ".join(loaded.constellation.names) in loaded.warnings[0]
    pos_e = loaded.constellation.states_e(t_ns)[0]
    assert np.isfinite(pos_e[0]).any()
    assert np.isnan(pos_e[1]).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"gps": "galileo24"}, "constellations.gps cannot be 'galileo24'.*gps24, gps27"),
        ({"without": ("G31",)}, "constellations.without .*G31 is not among"),
        ({"without": ("7",)}, "constellations.without .*such as G07"),
        ({"gps": "none", "galileo": "none"}, "leaves no system"),
        ({"gps": __file__}, "is no YUMA or SEM almanac, and has no ephemeris"),
    ],
)
def test_a_wrong_source_is_refused_with_the_remedy(keys, message):
    with pytest.raises(InputError, match=message):
        load(**keys)
