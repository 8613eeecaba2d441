"""Plays a flight on virtual ports, as its sensors would send it."""

import fcntl
import heapq
import math
import os
import random
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from fusion.earth.time import NS_PER_S
from fusion.errors import InputError
from hil.outputs.staged_file import staged_path, writing_into
from hil.simulator import files, station_files
from hil.simulator.faults.kinds import Unplugged
from hil.simulator.flight import Flight
from hil.simulator.scenario import Receiver
from hil.simulator.virtual_ports import VirtualPort, open_virtual_port
from hil.simulator.weather_file import NAME as WEATHER
from hil.simulator.weather_file import write_weather

RIG = "rig.toml"
BAUD = 460_800
LATENCY_S = {"gnss": Receiver().latency_s, "imu": (0.001, 0.002), "baro": (0.005, 0.010)}
"""The least and the most from a measurement to its first byte."""
BROADCAST_S = 6
_BYTE_S = 10 / BAUD  # with its start and stop bit
_LAST_READ_S = 0.3  # closing a pseudo-terminal throws away what is unread


class Arrival(NamedTuple):
    """Bytes that have wholly arrived, ``t_s`` into the flight. With none, a cable may change."""

    t_s: float
    port: str
    data: bytes


def arrivals(flight: Flight) -> Iterator[Arrival]:
    """Give a flight's bytes in the order that they reach the computer."""
    rng = random.Random(flight.scenario.seed)
    latency_s = LATENCY_S | {"gnss": flight.scenario.gnss.latency_s}
    latency_s |= dict.fromkeys(station_files.sources(flight), LATENCY_S["gnss"])
    bursts_s = {"imu": flight.scenario.imu.burst_s, "baro": flight.scenario.baro.burst_s}
    busy_until_s = dict.fromkeys(latency_s, -math.inf)
    on_the_way = sorted(
        Arrival(t_s, fault.port, b"")
        for fault in _unplugged(flight)
        for t_s in (fault.start_s, fault.end_s)
        if t_s < flight.duration_s
    )
    for t_ns, port, data in files.bursts(replace(flight, broadcast_s=BROADCAST_S)):
        t_s = (t_ns - flight.start_ns) / NS_PER_S
        while on_the_way and on_the_way[0].t_s <= t_s:
            yield heapq.heappop(on_the_way)
        first_byte_s = max(t_s + rng.uniform(*latency_s[port]), busy_until_s[port])
        busy_until_s[port] = due_s = first_byte_s + len(data) * _BYTE_S
        if burst_s := bursts_s.get(port):
            # A USB adapter hands over what it has gathered each time its timer runs out.
            due_s = math.ceil(due_s / burst_s) * burst_s
            gathered = [each for each in on_the_way if each[:2] == (due_s, port)]
            on_the_way = sorted(set(on_the_way).difference(gathered))
            data = b"".join(each.data for each in gathered) + data
        heapq.heappush(on_the_way, Arrival(due_s, port, data))
    yield from sorted(on_the_way)


class Bench(AbstractContextManager["Bench"]):
    """A flight's ports, with the rig config that names them and its truth. Use it in a ``with``."""

    def __init__(
        self, flight: Flight, folder: Path, tcp: bool = False, inputs: Iterable[str | Path] = ()
    ) -> None:
        self.rig_path, self.truth_path = folder / RIG, folder / files.TRUTH
        self.ground_path = folder / station_files.GROUND if flight.stations else None
        self.ports: dict[str, VirtualPort] = {}
        self._unplugged = _unplugged(flight)
        self._out: set[str] = set()
        with writing_into(folder), ExitStack() as stack:
            stack.callback(os.close, _lock(folder))
            self._refuse_to_overwrite(flight, inputs)
            for name in (*LATENCY_S, *station_files.sources(flight)):
                self.ports[name] = open_virtual_port(folder.absolute() / name, tcp)
                stack.callback(self.ports[name].unplug)
            stations = {name: port.address for name, port in self.ports.items()}
            gnss, imu, baro = map(stations.pop, LATENCY_S)
            with ExitStack() as staged:
                with staged.enter_context(staged_path(self.truth_path)).open("wb") as truth:
                    truth.writelines(files.truth_csv(flight.truth))
                if flight.weather and flight.scenario.baro.synthetic_weather:
                    weather = staged.enter_context(staged_path(folder / WEATHER))
                    write_weather(flight.weather, weather)
                rig = files.rig_toml(flight, gnss, imu, baro, BAUD, stations)
                staged.enter_context(staged_path(self.rig_path)).write_bytes(rig.encode())
                if self.ground_path:
                    ground = station_files.ground_toml(flight, stations, BAUD)
                    staged.enter_context(staged_path(self.ground_path)).write_bytes(ground.encode())
            self._stack = stack.pop_all()

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def deliver(self, arrival: Arrival) -> bytes:
        """Set the cable as the timeline has it, send, and give the bytes that found no room."""
        t_s, name, data = arrival
        port = self.ports[name]
        if any(fault.port == name and fault.covers(t_s) for fault in self._unplugged):
            self._out.add(name)
            port.unplug()
            return b""
        if name in self._out:
            self._out.remove(name)
            try:
                port.plug_in()
            except OSError as error:
                raise InputError(f"{port.address}: cannot be restored: {error.strerror}") from error
        return data[port.send(data) :]

    def _refuse_to_overwrite(self, flight: Flight, inputs: Iterable[str | Path]) -> None:
        read = [*inputs, *flight.scenario.files]
        for path in (self.rig_path, self.truth_path, self.ground_path):
            if path and path.exists() and any(map(path.samefile, read)):
                raise InputError(f"{path}: is an input of this flight; give --out another folder")
        for path, what, ours in (
            (self.rig_path, "rig", files.rig_toml(flight).partition(",")[0]),
            (self.ground_path, "station", station_files.GROUND_TITLE),
        ):
            if path and path.exists() and not path.read_bytes().startswith(ours.encode()):
                raise InputError(f"{path}: is a {what} of your own; give --out another folder")


def serve(
    bench: Bench,
    flight: Flight,
    speed: float = 1.0,
    progress: Callable[[float], object] = lambda t_s: None,
) -> None:
    """Play a flight once, at ``speed`` times real time. Bytes that no one reads are lost."""
    origin_s = None
    for arrival in arrivals(flight):
        if origin_s is None:
            origin_s = time.monotonic()
        if (early_s := origin_s + arrival.t_s / speed - time.monotonic()) > 0:
            time.sleep(early_s)
        bench.deliver(arrival)
        if arrival.port != "imu":
            progress(arrival.t_s)
    time.sleep(_LAST_READ_S)


def _unplugged(flight: Flight) -> list[Unplugged]:
    return [fault for fault in flight.scenario.faults if isinstance(fault, Unplugged)]


def _lock(folder: Path) -> int:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(f"{folder}: another flight is served here; give another --out") from None
    except OSError:
        pass  # Some network file systems have no locks.
    return descriptor
