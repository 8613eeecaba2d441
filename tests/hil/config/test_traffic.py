"""Traffic files, in rigs and their recordings."""

import pytest

from drivers.files.traffic import read_traffic
from fusion.errors import InputError
from hil.config import load_rig
from hil.recording.setup import attachments, restore

HEAD = "id,utc,lat_deg,lon_deg,height_m,hpl_m\n"
ROWS = "A,2025-06-12T10:00:10Z,48.1,11.3,900,\nA,2025-06-12T10:00:00Z,48.0,11.3,900,20\n"


def written(folder, text):
    (folder / "other.csv").write_text(text)
    return str(folder / "other.csv")


def test_points_are_sorted_on_gps_time_and_empty_levels_take_the_default(tmp_path):
    start_s = 2370 * 604800 + 4 * 86400 + 36018
    assert read_traffic(written(tmp_path, HEAD + ROWS), 185.0, 45.0) == [
        ("A", start_s, 48.0, 11.3, 900.0, 20.0, 45.0),
        ("A", start_s + 10, 48.1, 11.3, 900.0, 185.0, 45.0),
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD + ROWS.replace("48.1", "148.1"), "line 2: lat_deg must be"),
        (HEAD + ROWS.replace(":10Z", ":00Z"), "two places at once"),
        (HEAD + ROWS.replace("900,20", ",20"), "line 3: has no height_m"),
        (HEAD.replace("utc", "when") + ROWS, "no dated times"),
    ],
)
def test_a_bad_track_is_refused_with_its_cause(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read_traffic(written(tmp_path, text), 185.0, 45.0)


def test_a_recording_restores_the_traffic_without_its_file(tmp_path):
    written(tmp_path, HEAD + ROWS)
    config = tmp_path / "rig.toml"
    config.write_text('[gnss]\nsource = "rig.toml"\n[advice]\ntraffic = ["other.csv", "other.csv"]')
    rig = load_rig(config)
    held = {name: content for name, _, content in attachments(rig, None)}
    (tmp_path / "other.csv").unlink()
    restored, _ = restore(tmp_path / "log.mcap", held, [], tmp_path)
    assert [point[0] for point in rig.settings.advice.tracks] == ["A", "A", "A (2)", "A (2)"]
    assert restored.settings.advice.tracks == rig.settings.advice.tracks
