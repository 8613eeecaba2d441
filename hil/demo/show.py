"""Runs the demo from the scenario to the report."""

import time
from collections.abc import Callable
from importlib.resources import files
from itertools import groupby
from pathlib import Path

from rich.console import Console

from fusion.errors import InputError
from fusion.settings import BaroSettings, ImuSettings, Settings
from hil.analysis.report import write_report
from hil.analysis.score import render, score
from hil.demo.display import Display
from hil.demo.node_process import NodeProcess
from hil.demo.story import Story
from hil.node.startup import compiling_notice
from hil.simulator.flight import simulate
from hil.simulator.scenario import load_scenario
from hil.simulator.serve import Arrival, Bench, arrivals

SPEED = 6.0
_SLICE_S = 0.1
"""How much of the flight is sent at once."""
_LEAD_S = 0.25
"""How far the ports may run ahead of the node's solutions."""
_POLL_S = 0.01
_SLOW_START_S = 8.0
_STALL_S = 120.0


def run_demo(folder: Path, fast: bool, tcp: bool, console: Console) -> None:
    """Fly the demo, leaving its files in ``folder``, which must exist."""
    scenario, solution = folder / "scenario.toml", folder / "solution.csv"
    report = folder / "report.html"
    sensors = Settings(imu=ImuSettings(), baro=BaroSettings())
    with Display(console) as display, compiling_notice(sensors, display.say):
        display.busy("Simulating an approach")
        scenario.write_bytes(files(__package__).joinpath("approach.toml").read_bytes())
        flight = simulate(load_scenario(scenario))
        with (
            Bench(flight, folder, tcp) as bench,
            NodeProcess(bench.rig_path, solution, folder / "node.log") as node,
        ):
            player = _Player(bench, node, Story(flight), display)
            player.await_node()
            for name, port in bench.ports.items():
                display.say(f"{name:>8}  {port.address}")
            pace = "as fast as the node goes" if fast else f"at {SPEED:g} times real time"
            display.say(f"  ZeroMQ  {node.endpoint}\nPlaying {flight.duration_s:.0f} s {pace}\n")
            player.play(None if fast else SPEED)
            node.stop()
        display.busy("Scoring, and writing the report")
        result = score(solution, bench.truth_path)
        write_report(solution, bench.truth_path, report)
    console.print("", render(result), "")
    console.print(f"Report: {report}", markup=False, soft_wrap=True)


class _Player:
    """Feeds the ports and listens to the node by turns, so that neither can overrun the other."""

    def __init__(self, bench: Bench, node: NodeProcess, story: Story, display: Display) -> None:
        self._bench, self._node, self._story, self._display = bench, node, story, display
        self._sent_bytes = 0

    def await_node(self) -> None:
        """Wait until a message proves the subscription."""
        self._display.busy("Starting the node")
        slow_s = time.monotonic() + _SLOW_START_S
        while "status" not in self._story.latest and time.monotonic() < slow_s:
            self._listen(_POLL_S)
        if "status" not in self._story.latest:
            self._display.busy("The node is compiling, once after each install")
        while "status" not in self._story.latest:
            self._listen(10 * _POLL_S)

    def play(self, speed: float | None) -> None:
        """Send the whole flight, and wait until the node has read it."""
        due_s = time.monotonic()
        for _, group in groupby(arrivals(self._story.flight), lambda each: each.t_s // _SLICE_S):
            piece = list(group)
            # Until its first fix the node cannot tell how far it has come, so it gets real time.
            has_fix = "nav" in self._story.latest
            if pace := speed if has_fix else 1.0:
                due_s = max(due_s, time.monotonic() - _SLICE_S) + _SLICE_S / pace
            self._await_turn(due_s, piece[0].t_s - _LEAD_S if has_fix else 0.0)
            for port in ("baro", "imu", "gnss"):
                data = b"".join(each.data for each in piece if each.port == port)
                self._send(Arrival(piece[-1].t_s, port, data))
        self._wait(self._all_is_read)

    def _await_turn(self, due_s: float, flown_s: float) -> None:
        self._listen(0.0)
        self._wait(lambda: time.monotonic() >= due_s and self._story.t_s >= flown_s)

    def _send(self, arrival: Arrival) -> None:
        self._sent_bytes += len(arrival.data)

        def is_sent() -> bool:
            nonlocal arrival
            arrival = arrival._replace(data=self._bench.deliver(arrival))
            return not arrival.data

        if arrival.data:
            self._wait(is_sent)

    def _all_is_read(self) -> bool:
        ports = self._story.latest["status"]["ports"].values()
        return bool(sum(port["bytes"] for port in ports) >= self._sent_bytes)

    def _wait(self, is_over: Callable[[], bool]) -> None:
        # Counted in polls, not by the clock, which runs on while the demo is suspended.
        for _ in range(round(_STALL_S / _POLL_S)):
            if is_over():
                return
            self._listen(_POLL_S)
        raise InputError(f"the node stopped answering {self._story.t_s:.0f} s into the flight")

    def _listen(self, timeout_s: float) -> None:
        for topic, body in self._node.listen(timeout_s):
            self._story.hear(topic, body)
        self._display.show(self._story)
