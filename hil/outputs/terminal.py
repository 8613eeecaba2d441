"""The sink for a person watching: events, progress and a closing summary."""

import sys
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from enum import IntEnum
from typing import Any

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.text import Text

from fusion.earth.time import to_week
from fusion.solution import Corrections, Event, Integrity, Mode, Severity, Solutions
from hil.plain_text import harmless, say
from hil.sinks import Published, Status, join_rows

EVENTS_OF_A_KIND = 3
"""How many events of a kind, severity and port are shown in each ``EVENT_WINDOW_S``."""
EVENT_WINDOW_S = 30.0
PLAIN_PROGRESS_S = 10.0
_BATCH_RUNS = 1024
_STYLES = {Severity.INFO: "", Severity.WARNING: "yellow", Severity.ERROR: "bold red"}


class Terminal(AbstractContextManager["Terminal"]):
    """Writes to standard error. Use it in a ``with``.

    With ``show_errors`` false, error events are left to the caller, which stops on them.
    """

    def __init__(self, show_errors: bool) -> None:
        self._console = Console(stderr=True, highlight=False)
        self._live = Live(
            console=self._console, auto_refresh=False, transient=True, redirect_stdout=False
        )
        self._show_errors = show_errors
        self._started_s = self._progress_s = self._window_s = time.monotonic()
        self._events: Counter[str] = Counter()
        self._in_window: Counter[tuple[object, ...]] = Counter()
        self._runs: list[Solutions] = []
        self._modes = np.zeros(len(Mode), np.int64)
        self._integrity = np.zeros(len(Integrity), np.int64)
        self._corrections = np.zeros(len(Corrections), np.int64)
        self._latest = "waiting for the first fix"

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._live.stop()

    def write(self, output: Published) -> None:
        with suppress(OSError):  # A closed terminal must not end a flight.
            if isinstance(output, Solutions):
                self._runs.append(output)
                if len(self._runs) >= _BATCH_RUNS:
                    self._tally()
            elif isinstance(output, Event):
                self._event(output)
            elif isinstance(output, Status):
                self._progress(output.fields)

    def summary(self, status: dict[str, Any]) -> str:
        """Sum up a finished run, with all that was counted as damaged or dropped."""
        self._tally()
        lines = [f"{status['rows']} rows in {time.monotonic() - self._started_s:.1f} s"]
        groups = {
            "modes": _by_word(Mode, self._modes),
            "integrity": _by_word(Integrity, self._integrity),
            "events": self._events,
            **{f"damage in {port['source']}": port["errors"] for port in status["ports"].values()},
            "samples": {"dropped before the first epoch": status["time_sync"]["dropped"]},
            "navigator": status["navigator"].get("counters", {}),
        }
        lines += [f"  {name}: {text}" for name, counts in groups.items() if (text := _list(counts))]
        if systems := _systems_used(status["navigator"].get("systems", {})):
            lines.append(f"  satellites at the last epoch: {systems}")
        if service := status["navigator"].get("corrections"):
            lines.append(f"  corrections: {self._use_of(service)}")
        if waiting := status["navigator"].get("waiting"):
            lines.append(f"  no fix: {waiting}")
        return harmless("\n".join(lines))

    def _use_of(self, service: dict[str, Any]) -> str:
        name, waiting = service["method"].upper(), service["waiting"]
        counts = _list(_by_word(Corrections, self._corrections))
        use = counts if self._corrections[1:].any() else "no row was corrected"
        return use + (f"; {name} is still waiting for {waiting}" if waiting else "")

    def _tally(self) -> None:
        rows, self._runs = join_rows(self._runs), []
        if len(rows):
            self._modes += np.bincount(rows["mode"], minlength=len(Mode))
            self._integrity += np.bincount(rows["integrity"], minlength=len(Integrity))
            self._corrections += np.bincount(rows["corrections"], minlength=len(Corrections))
            last = rows[-1]
            self._latest = f"{Mode(last['mode']).name}, {Integrity(last['integrity']).name}".lower()
            if last["corrections"]:
                self._latest += f", {Corrections(last['corrections']).name.lower()}"
            if np.isfinite(last["hpl_m"]):
                self._latest += f", HPL {last['hpl_m']:.1f} m"

    def _event(self, event: Event) -> None:
        self._events[event.kind] += 1
        if event.severity is Severity.ERROR and not self._show_errors:
            return
        if (now_s := time.monotonic()) - self._window_s > EVENT_WINDOW_S:
            self._window_s = now_s
            self._in_window.clear()
        group = event.kind, event.severity, event.details.get("port")
        self._in_window[group] += 1
        count = self._in_window[group]
        if count <= EVENTS_OF_A_KIND:
            when = "" if event.t_ns is None else f" at {to_week(event.t_ns)[1]:.2f} s"
            self._say(f"{event.severity}{when}: {event.message}", _STYLES[event.severity])
        elif count == EVENTS_OF_A_KIND + 1:
            self._say(f"more {event.kind} events follow; the summary counts them", "dim")

    def _progress(self, status: dict[str, Any]) -> None:
        self._tally()
        done = f"{status['progress']:4.0%}  " if "progress" in status else ""
        waiting = status["navigator"].get("waiting")
        line = f"{done}{status['rows']} rows; {f'no fix. {waiting}' if waiting else self._latest}"
        if self._console.is_terminal:
            self._live.start()
            self._live.update(Text(harmless(line)), refresh=True)
        elif (now_s := time.monotonic()) - self._progress_s >= PLAIN_PROGRESS_S:
            self._progress_s = now_s
            self._say(line, "")

    def _say(self, line: str, style: str) -> None:
        if self._console.is_terminal:
            self._console.print(Text(harmless(line), style=style), soft_wrap=True)
        else:
            say(line, file=sys.stderr, flush=True)


def _by_word(kind: type[IntEnum], counts: Any) -> dict[str, int]:
    return {value.name.lower(): int(counts[value]) for value in kind}


def _systems_used(systems: dict[str, dict[str, Any]]) -> str:
    return ", ".join(
        f"{name} {system['used']}" + (f" ({system['why']})" if system["why"] else "")
        for name, system in systems.items()
        if system["requested"]
    )


def _list(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.items() if count)
