"""The node: bytes to measurements, measurements to the navigator, its outputs to the sinks."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from msgspec import structs

from drivers.samples import SENSOR_OF, Samples
from fusion import measurements, navigator
from fusion.earth.time import NS_PER_S, to_ns
from fusion.errors import InputError
from fusion.measurements import Ephemerides, GnssEpoch, Measurement, Products, Station
from fusion.settings import FlagSettings, Settings
from fusion.solution import Event, Output, Severity, Solutions
from hil.config import CORRECTIONS, Rig, time_offsets_ns
from hil.inputs.channel import Channel, open_channels
from hil.inputs.corrections import header_warning, is_for_the_service, open_corrections
from hil.inputs.sync.host_clock import HostClock
from hil.inputs.sync.sensor_sync import Method, SensorSync
from hil.inputs.timebase import TimeBase
from hil.node.interference import InterferenceWatch
from hil.recording import ephemeris_cache
from hil.sinks import Follower, Published, Sink, SinkError, Status, UtcSink, smoothing_of

BuildNavigator = Callable[[Settings], navigator.Navigator]
Intercept = Callable[[Measurement], Iterable[Measurement]]
"""Gives what the navigator is to get in place of a measurement."""

_REPEAT_REFUSAL_NS = 30 * NS_PER_S
_USUAL_LATENCY_S = 0.05
_UNKNOWN_LATENCY_SIGMA_S, _GIVEN_LATENCY_SIGMA_S = 0.1, 0.03
_TOLD_SHIFT_NS = 1_000_000
_METHODS = {
    Method.GPS: "its own GPS time",
    Method.PPS: "the PPS",
    Method.COUNTER: "its counter, fitted to times of arrival",
    Method.ARRIVAL: "times of arrival alone",
}


class Place(NamedTuple):
    t_ns: int
    lat_rad: float
    lon_rad: float


class Node:
    """What live and replay share. It reads no clock: times of arrival are handed in.

    Its solutions are a function of the calls to ``receive`` and ``push``, and of ``weather``.
    """

    def __init__(
        self,
        rig: Rig,
        sinks: Sequence[Sink],
        build: BuildNavigator = navigator.Navigator,
        intercept: Intercept | None = None,
    ) -> None:
        self.navigator, self._intercept = _navigator_for(rig, build), intercept
        self.channels: dict[str, Channel] = open_channels(rig)
        self.rows = self.muted_rows = 0
        self.is_muted = False
        """While true, the sinks get nothing."""
        self.first_error: Event | None = None
        self.place: Place | None = None
        """Where the platform was before the latest epoch, if the rig has weather files."""
        self._has_weather = bool(rig.files["baro.weather"])
        self.weather: measurements.HeightField | None = None
        """It takes effect at the next epoch."""
        self._latest: Solutions | None = None
        self._baro_mode = "relative" if rig.settings.baro else None
        self._sinks = sinks
        self._rig, self._timebase = rig, TimeBase()
        latency_s = rig.settings.gnss.latency_s
        self._host = HostClock(to_ns(_USUAL_LATENCY_S if latency_s is None else latency_s))
        sigma_s = _UNKNOWN_LATENCY_SIGMA_S if latency_s is None else _GIVEN_LATENCY_SIGMA_S
        self._syncs = {
            sensor: SensorSync(self._host, offset_ns, sigma_s)
            for sensor, offset_ns in time_offsets_ns(rig.settings).items()
        }
        self._interference = InterferenceWatch()
        self._streaming_orbits: set[str] = set()
        self._station: Station | None = None
        self._products: list[Products] = []
        self._corrections = open_corrections(rig, self.channels) if _is_live(rig) else None
        """A file of corrections for a recording that was flown without them."""
        self._from_files: list[Measurement] = []
        self._since_doubt: list[Measurement] = []
        self._refused_ns: dict[str, int] = {}
        self._counted_ns: int | None = None
        self._counted: dict[str, tuple[int, int]] = {}
        if smoothing := smoothing_of(sinks):
            self.navigator.keep(smoothing)
        for sink in sinks:
            if isinstance(sink, Follower):
                sink.follow(rig.settings, self.navigator.status)

    def receive(self, name: str, data: bytes, arrival_ns: int) -> None:
        """Take bytes from the source ``name``; ``arrival_ns`` is on any steady clock."""
        try:
            decoded = self.channels[name].feed(data)
        except InputError as error:
            if arrival_ns >= self._refused_ns.get(name, arrival_ns):
                self._refused_ns[name] = arrival_ns + _REPEAT_REFUSAL_NS
                details: dict[str, float | int | str] = {"port": name}
                self.publish([Event(None, "port_unreadable", Severity.ERROR, str(error), details)])
            return
        for measurement in decoded:
            if isinstance(measurement, Samples):
                self._synchronise(measurement, arrival_ns)
                continue
            if isinstance(measurement, GnssEpoch):
                if jump_ns := self._host.observe(measurement.t_receiver_ns, arrival_ns):
                    self._start_scenario(measurement.t_receiver_ns, jump_ns)
                if CORRECTIONS in self.channels and not self._host.in_doubt:
                    self._call_corrections(measurement.t_receiver_ns)
            elif name == CORRECTIONS or is_for_the_service(measurement, self._rig, self.channels):
                if isinstance(measurement, Ephemerides):
                    self._streaming_orbits.add(name)
                self._since_doubt.append(measurement)
            else:
                continue
            if not self._host.in_doubt:
                self._since_doubt.clear()
            self._forward(measurement)

    def push(self, measurement: Measurement) -> None:
        """Take a measurement from a file, which has no time of arrival."""
        if self._rig.settings.gnss.navigation and not self._host.ready:
            is_broadcast = isinstance(measurement, Ephemerides | measurements.Klobuchar)
            if is_broadcast and _is_live(self._rig):
                self._from_files.append(measurement)
        self._forward(measurement)

    def _call_corrections(self, rover_ns: int) -> None:
        self.channels[CORRECTIONS].hint.t_ns = rover_ns  # RTCM without ephemerides has no week.
        for measurement in self._corrections.until(rover_ns) if self._corrections else ():
            self._forward(measurement)

    def _synchronise(self, samples: Samples, arrival_ns: int) -> None:
        sensor = SENSOR_OF[type(samples)]
        sync, placed = self._syncs[sensor], self._timebase.with_week(samples)
        if placed is None:
            self._forward(samples)
            return
        before, stamped = sync.method, sync.convert(placed, arrival_ns)
        if stamped is None or sync.method is None:
            return
        changed = sync.method is not before
        if sensor == "imu" and (changed or abs(sync.shift_ns) >= _TOLD_SHIFT_NS):
            self.navigator.retime_imu(sync.sigma_s, sync.shift_ns * 1e-9)
            sync.shift_ns = 0
        if changed and (before, sync.method) != (None, Method.GPS):
            fell = before is not None and sync.method < before
            message = f"the {sensor} is timed by {_METHODS[sync.method]}"
            if before is not None:
                message += f", no longer by {_METHODS[before]}"
            severity, t_ns = Severity.WARNING if fell else Severity.INFO, int(stamped.t_ns[-1])
            method = sync.method.name.lower()
            self.publish(
                [Event(t_ns, "time_sync", severity, message, {"sensor": sensor, "method": method})]
            )
        self._forward(stamped)

    def _start_scenario(self, t_ns: int, jump_ns: int) -> None:
        self._timebase = TimeBase()
        for sync in self._syncs.values():
            sync.start_scenario()
        # A driver gives each ephemeris once, and the next scenario may have the same.
        stale = set(self._streaming_orbits)
        if CORRECTIONS in self.channels and self.channels[CORRECTIONS].format_name == "rtcm3":
            stale.add(CORRECTIONS)  # It also holds on to its week.
        for name in stale:
            self.channels[name].renew()
        self._navigate(self.navigator.start_scenario(t_ns, jump_ns))
        for broadcast in (*self._from_files, *self._since_doubt):
            self._forward(broadcast)

    def _forward(self, measurement: Measurement) -> None:
        if isinstance(measurement, measurements.RfStatus):
            self.publish(self._interference.observe(measurement))
        if isinstance(measurement, measurements.LeapSeconds):
            for sink in self._sinks:
                if isinstance(sink, UtcSink):
                    sink.set_leap_seconds(measurement.gps_minus_utc_s)
        if isinstance(measurement, GnssEpoch):
            self._before_epoch()
        if isinstance(measurement, Station):
            if self._station is None:
                self.publish(header_warning(self._rig, self.channels.get(CORRECTIONS)))
            self._station = measurement
        if isinstance(measurement, Products):
            self._products.append(measurement)
        for on_gps_time in self._timebase.convert(measurement):
            for each in self._intercept(on_gps_time) if self._intercept else (on_gps_time,):
                self._navigate(self.navigator.push(each))

    def _navigate(self, outputs: list[Output]) -> None:
        """Publish. A navigator that starts afresh forgets what is stated only once."""
        self.publish(outputs)
        if not (self._station or self._products):
            return
        if any(isinstance(each, Event) and each.kind == "time_jump" for each in outputs):
            for stated in filter(None, (self._station, *self._products)):
                self.publish(self.navigator.push(stated))

    def _before_epoch(self) -> None:
        if self._latest is not None and self._has_weather:
            row = self._latest.rows[-1]
            lat_rad, lon_rad, _ = row["llh"].tolist()
            if math.isfinite(lat_rad + lon_rad):
                self.place = Place(int(row["t_ns"]), lat_rad, lon_rad)
        if self.weather is not None:
            # Each time, because a navigator that starts afresh forgets it.
            self.publish(self.navigator.push(measurements.Weather(self.weather)))

    def finish(self) -> None:
        self.publish(self.navigator.finish())
        self.publish(self._corrections.warnings() if self._corrections else ())

    def publish(self, outputs: Iterable[Published]) -> None:
        for output in outputs:
            if isinstance(output, Solutions):
                self.rows += len(output.rows)
                self.muted_rows += self.is_muted * len(output.rows)
                self._latest = output if len(output.rows) else self._latest
            elif isinstance(output, Event) and output.kind == "baro_mode":
                self._baro_mode = str(output.details["mode"])
            elif isinstance(output, Event) and output.severity is Severity.ERROR:
                self.first_error = self.first_error or output
            for sink in () if self.is_muted else self._sinks:
                try:
                    sink.write(output)
                except SinkError as error:
                    self.publish([Event(None, "output_failed", Severity.ERROR, str(error))])

    def publish_status(self, now_ns: int, **extra: Any) -> dict[str, Any]:
        """Publish and return the status, with rates since the one before."""
        elapsed_s = None if self._counted_ns is None else (now_ns - self._counted_ns) / NS_PER_S
        self._counted_ns = now_ns
        ports = {name: channel.status() for name, channel in self.channels.items()}
        for name, port in ports.items():
            counts = port["bytes"], port["measurements"]
            before, self._counted[name] = self._counted.get(name, counts), counts
            for key, new, old in zip(("bytes_per_s", "rate_hz"), counts, before, strict=True):
                port[key] = (new - old) / elapsed_s if elapsed_s else None
        time_sync = {
            "held": self._timebase.held,
            "dropped": self._timebase.dropped,
            "gnss_scatter_s": self._host.scatter_s,
            **{sensor: sync.status() for sensor, sync in self._syncs.items()},
        }
        fields = {
            "rows": self.rows,
            "ports": ports,
            "time_sync": time_sync,
            "baro_mode": self._baro_mode,
            "rf": self._interference.status(),
            "navigator": self.navigator.status(),
            **extra,
        }
        self.publish([Status(fields)])
        return fields


def check(rig: Rig) -> None:
    """Refuse settings that no navigator can have."""
    _navigator_for(rig)


def warm_up(rig: Rig) -> None:
    """Compile the navigator's kernels, or load them from the cache. Bad settings stop it first."""
    check(rig)
    navigator.warm_up(with_flags(rig.settings))


def warm_up_integrity_first(settings: Settings) -> None:
    """Take the kernels in another order than a run does, to compile beside it."""
    if flags := navigator.Navigator(settings := with_flags(settings)).flags:
        flags.warm_up()
    navigator.warm_up(settings)


def _is_live(rig: Rig) -> bool:
    return any(source.is_port for source in rig.sources)


def on_ports(rig: Rig, warm_start: bytes | None) -> BuildNavigator:
    """Give the navigator of a live run and of its recording, with this ephemeris cache."""
    cached = ephemeris_cache.decode(warm_start if rig.settings.gnss.warm_start else None)
    return functools.partial(navigator.Navigator, cached=cached)


def with_flags(settings: Settings) -> Settings:
    """A node raises flags unless its config turns them off."""
    return structs.replace(settings, flags=settings.flags or FlagSettings())


def _navigator_for(rig: Rig, build: BuildNavigator = navigator.Navigator) -> navigator.Navigator:
    try:
        return build(with_flags(rig.settings))
    except InputError as error:
        raise InputError(f"{rig.path}: {error}") from error
