"""What a subject holds, and what fusion would still need."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from drivers.detect import DetectingDriver
from drivers.samples import IMU_FIRST
from fusion.earth.time import NS_PER_S
from fusion.gnss.signals import System, system_of
from hil.inputs.channel import Channel
from hil.inspection.any_driver import AnyDriver
from hil.inspection.subject import Subject, is_port
from hil.inspection.tally import Tally

_NEAR_NS = 3 * 3600 * NS_PER_S
"""No system's usual ephemeris serves further from its own time."""
_WITHOUT_ORBITS = (System.SBAS, System.NAVIC)
_CLOCKS_AND_POSITION = 4

_NO_RANGES = (
    "no raw ranges: gnss.source needs u-blox RXM-RAWX, NovAtel RANGE or RANGECMP, RTCM 3 MSM "
    "or RINEX observations"
)
_WITHOUT = {
    "imu": "no IMU: without [imu] there is no attitude, and one row an epoch",
    "baro": "no barometer: [baro] is optional",
}
_ORBIT_REMEDY = (
    "log the navigation messages for a minute or more, or name a file in gnss.navigation"
)


def inspect(subject: Subject, tick: Callable[[], None] = lambda: None) -> dict[str, Any]:
    """Read all of it. ``missing`` is what stops a position; ``advice`` is what would better it."""
    tallies: dict[str, Tally] = defaultdict(Tally)
    for name, measurement in subject:
        tallies[name].add(measurement)
        tick()
    streams = [
        _stream(name, channel, tallies[name], subject.listened_s)
        for name, channel in subject.channels.items()
    ]
    missing, advice = _orbit_needs(list(tallies.values()))
    return {
        "source": subject.address,
        "listened_s": subject.listened_s,
        "streams": streams,
        "flaws": subject.flaws,
        "missing": missing,
        "advice": [*advice, *_sensor_needs(streams)],
    }


def _stream(name: str, channel: Channel, tally: Tally, listened_s: float | None) -> dict[str, Any]:
    status, driver = channel.status(), channel.driver
    return {
        "name": name,
        "source": channel.address,
        "format": driver.holds() if isinstance(driver, DetectingDriver) else "a table",
        "bytes": status["bytes"],
        "undescribed_columns": driver.columns if isinstance(driver, AnyDriver) else [],
        **tally.summary(listened_s),
        "counters": status["counters"],
        "errors": status["errors"],
    }


def _orbit_needs(tallies: list[Tally]) -> tuple[list[str], list[str]]:
    tracked = {sat: span for tally in tallies for sat, span in tally.tracked.items()}
    if not tracked:
        return [_NO_RANGES], []
    records = [record for tally in tallies for record in tally.ephemerides]
    served = {
        sat
        for sat, _, toe_ns in records
        if sat in tracked and tracked[sat][0] - _NEAR_NS <= toe_ns <= tracked[sat][1] + _NEAR_NS
    }
    systems = set(map(system_of, served))
    needed = _CLOCKS_AND_POSITION + max(len(systems - {System.QZSS}) - 1, 0)
    if len(served) < needed:
        have = f"{len(served)} of the {len(tracked)} satellites with ranges have an ephemeris"
        return [f"too few ephemerides: {have} for that time; {_ORBIT_REMEDY}"], []
    advice = []
    if unserved := sorted(set(map(system_of, tracked)) - systems - set(_WITHOUT_ORBITS)):
        names = ", ".join(system.name.lower() for system in unserved)
        advice.append(f"no ephemerides for {names}: {_ORBIT_REMEDY}")
    if not any(tally.has_klobuchar for tally in tallies):
        advice.append("no ionosphere coefficients: ranges on one band will be less accurate")
    return [], advice


def _sensor_needs(streams: list[dict[str, Any]]) -> Iterator[str]:
    if any(stream["undescribed_columns"] for stream in streams):
        yield (
            "the columns are not navfuse's own: describe them in [imu.columns] or [baro.columns] "
            "of a rig, and give that rig's file in place of the table"
        )
        return
    for key in IMU_FIRST:
        having = [stream for stream in streams if stream[key]]
        if not having and key in _WITHOUT:
            yield _WITHOUT[key]
        for stream in having:
            if stream[key]["clock"] in ("counter", "none") and not is_port(stream["source"]):
                yield (
                    f"the {key} samples have no GPS time: they can be fused from a port or from "
                    "a recording of `navfuse run`, but not from this file"
                )
