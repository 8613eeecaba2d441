import io
import math
import signal
import subprocess
import time

import msgspec
import pytest
from rich.console import Console

from fusion.solution import Solutions
from hil.monitor.screen import screen
from hil.monitor.watch import Watch
from hil.monitor.wording import plain_line
from hil.outputs.messages import nav_values
from hil.outputs.publisher import Publisher
from hil.subscriber import Event, Integrity, Nav, Operation, Satellite, Status
from tests.hil.outputs.test_outputs import some_rows
from tests.hil.rigs import NAVFUSE

PORT = {"source": "/dev/ttyUSB0", "connected": True, "rate_hz": 400.0, "errors": {"checksum": 3}}
STATUS = Status(
    1,
    0,
    operation=Operation("lpv200", 40, 35),
    ports={"gnss": PORT, "imu": PORT | {"rate_hz": 0}, "baro": PORT | {"connected": False}},
    time_sync={"held": 0, "imu": {"method": "counter", "sigma_s": 0.002}, "baro": {}},
    latency_ms={"median": 0.4, "max": 2.0},
    recording={"path": "logs/a.mcap", "state": "ok"},
)


def watching(step_s=0.01):
    watch = Watch("tcp://127.0.0.1:5556", 0.0)
    nav = Nav(1, 0, *nav_values(Solutions(some_rows()))[0])
    for t_s in (10.0, 10.0 + step_s):
        changes = {"gps_tow_s": t_s, "vpl_m": 51.0, "yaw_deg": None, "sigma_yaw_deg": None}
        watch.hear(msgspec.structs.replace(nav, **changes), 0.0)
    satellites = [
        Satellite(f"G{n:02}", "excluded" if n == 7 else "used", 45, 123, 44, 1, 0.3, None, None)
        for n in range(1, 31)
    ]
    watch.hear(Integrity(1, 0, 1, 1.0, "ok", *[None] * 9, 0, "G07", satellites), 0.0)
    watch.hear(STATUS, 0.0)
    for number in range(40):
        watch.hear(Event(1, number, None, None, "x", "warning", f"[news]\x1b {number}", {}), 0.0)
    return watch


def drawn(watch, width=80, height=24):
    console = Console(file=io.StringIO(), width=width, height=height)
    console.print(screen(watch, console))
    return console.file.getvalue()


def test_everything_fits_80_by_24():
    text = drawn(watching())
    assert len(text.splitlines()) <= 24 and "…" not in text and "\x1b" not in text
    for words in ("-139.2500000°", "roll 3.0°", "G07!", "G30", "silent", "lost", "[news]  39"):
        assert words in text
    assert "imu counter ±2.00 ms; baro waiting" in text
    horizontal, vertical = (line for line in text.splitlines() if "lpv200" in line)
    share = horizontal.count("█") / (horizontal.count("█") + horizontal.count("·"))
    assert share == pytest.approx(12.5 / 40, abs=0.04)
    assert "OVER" in vertical and "OVER" not in horizontal


@pytest.mark.parametrize("size", [(160, 40), (80, 70)])
def test_more_room_lists_the_satellites(size):
    text = drawn(watching(), *size)
    assert text.count("123°") == 30 and len(text.splitlines()) <= size[1]


def test_an_old_level_is_wiped_even_while_status_still_comes():
    watch = watching()
    watch.hear(STATUS, 0.6)
    watch.advance(0.6)
    for text in (drawn(watch), plain_line(watch)):
        assert "NO SOLUTION" in text and "12.5" not in text and "█" not in text
    watch.advance(5.6)
    assert "NODE QUIET   nothing heard for 5 s" in drawn(watch)
    assert "G07" not in drawn(watch) and "400 Hz" not in drawn(watch)


def test_a_solution_a_second_is_not_called_old_between_epochs():
    watch = watching(step_s=1.0)
    watch.advance(1.2)
    assert "HPL 12.5 m" in plain_line(watch)


def shown_ages_s(arrival_s, has_uptime=True, speed=1.0, restart_s=math.inf):
    """Send 40 s at 10 Hz; give the age of each solution that is shown, by when it was sent."""
    watch, nav, ages_s = Watch("", 0.0), watching().nav, {}
    for tick in range(400):
        sent_s = tick / 10
        now_s, since_s = arrival_s(sent_s) - 5e4, sent_s % restart_s
        if tick % 10 == 0:
            clock = {"uptime_s": since_s + 7.0, "started_unix_s": float(sent_s >= restart_s)}
            watch.hear(msgspec.structs.replace(STATUS, **clock) if has_uptime else STATUS, now_s)
        changes = {"seq": round(10 * since_s), "gps_tow_s": 100.0 + speed * since_s}
        watch.hear(msgspec.structs.replace(nav, **changes), now_s)
        watch.advance(now_s)
        assert ("HPL" in plain_line(watch)) != ("DELAYED" in plain_line(watch))
        if watch.nav:
            ages_s[sent_s] = arrival_s(sent_s) - sent_s
    return ages_s


@pytest.mark.parametrize("has_uptime", [True, False])
def test_a_slow_link_or_a_backlog_shows_no_old_level(has_uptime):
    for slowness in (1.1, 3.0):
        assert max(shown_ages_s(slowness.__mul__, has_uptime).values()) <= 1.51
    stalled = shown_ages_s(lambda t_s: max(t_s, 18 + t_s / 10) if t_s > 10 else t_s, has_uptime)
    assert max(stalled.values()) <= 1.51 and 15.0 not in stalled and 20.0 in stalled


@pytest.mark.parametrize("keys", [{"speed": 0.1}, {"speed": 20.0}, {"restart_s": 20.0}])
def test_a_replays_pace_a_restart_jitter_and_drift_are_no_delay(keys):
    assert len(shown_ages_s(lambda t_s: 1.0001 * t_s + 0.1 * math.sin(5 * t_s), **keys)) == 400


def test_piped_it_prints_lines_and_does_not_pass_a_backlog_as_new():
    with Publisher("tcp://127.0.0.1:*") as publisher:
        command = [*NAVFUSE, "monitor", publisher.endpoint, "--duration", "60"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                while "HPL 12.5 m" not in (line := process.stdout.readline()):
                    assert line
                    publisher.write(Solutions(some_rows()))
                process.send_signal(signal.SIGSTOP)
                time.sleep(0.2)
                rows = some_rows(5)
                rows["hpl_m"] = 77.0
                publisher.write(Solutions(rows))
                time.sleep(1.2)
                process.send_signal(signal.SIGCONT)
                while "NODE QUIET" not in (line := process.stdout.readline()):
                    assert line and "77.0" not in line and "\x1b" not in line
                process.send_signal(signal.SIGINT)
                assert process.wait(20) == 0
            finally:
                process.kill()


def test_a_flag_shows_at_once_and_goes_when_cleared():
    watch = watching()
    up = {"flags": {"flag": "caution", "warning": [], "caution": ["protection_level"]}}
    watch.hear(msgspec.structs.replace(STATUS, navigator=up), 0.0)
    watch.hear(Event(1, 0, None, None, "warning", "warning", "", {"cause": "masking"}), 0.0)
    assert "WARNING  masking" in drawn(watch)
    assert "CAUTION  protection level" in drawn(watch)
    watch.hear(Event(1, 0, None, None, "flag_cleared", "info", "", {"cause": "masking"}), 0.0)
    assert "masking" not in plain_line(watch)
    assert "caution: protection level" in plain_line(watch)
