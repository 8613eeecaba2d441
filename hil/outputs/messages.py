"""The bodies of the ZeroMQ messages, as docs/messages.md gives them."""

import functools
from collections.abc import Iterator
from math import degrees
from typing import Any

import numpy as np

from fusion.gnss.signals import satellite_name
from fusion.numerics.arrays import Records
from fusion.solution import SATELLITE_DTYPE, Event, IntegrityReport, ServiceReport, Solutions, Use
from hil.outputs.columns import COLUMNS, ENUMS, published_values, week_and_tow, word
from hil.sinks import Published
from hil.subscriber import Satellite, Service

Body = dict[str, Any]

_WORDS = [
    (COLUMNS.index(name), {float(value): word(value) for value in kind})
    for name, kind in ENUMS.items()
]
_USES, _name = {int(use): use.name.lower() for use in Use}, functools.cache(satellite_name)
_SERVICE, _SATELLITE = Service.__struct_fields__, SATELLITE_DTYPE.names or ()
_WEEK, _SATELLITES, _EXCLUDED = map(COLUMNS.index, ("gps_week", "satellites", "excluded"))


def messages(output: Published) -> Iterator[tuple[str, Body]]:
    """Give topics and bodies. NaN stays, for the encoder to write as null."""
    if isinstance(output, Solutions):
        for values in nav_values(output):
            yield "nav", dict(zip(COLUMNS, values, strict=True))
    elif isinstance(output, IntegrityReport):
        yield "integrity", _integrity(output)
    elif isinstance(output, Event):
        yield "event", _event(output)
    else:
        yield "status", output.fields


def plain(value: Any) -> Any:
    """Turn NumPy's values into Python's, for the JSON encoder."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise NotImplementedError(f"{type(value)} has no JSON form")


def nav_values(solutions: Solutions) -> list[list[Any]]:
    """Give each row's published values, in ``COLUMNS`` order."""
    excluded = " ".join(solutions.excluded) or None
    rows: list[list[Any]] = published_values(solutions.rows).tolist()
    for row in rows:
        for index, words in _WORDS:
            row[index] = words[row[index]]
        row[_WEEK], row[_SATELLITES] = int(row[_WEEK]), int(row[_SATELLITES])
        row[_EXCLUDED] = excluded
    return rows


def _integrity(report: IntegrityReport) -> Body:
    lat_rad, lon_rad, height_m = report.snapshot_llh
    return {
        **week_and_tow(report.t_ns),
        "integrity": word(report.integrity),
        "reason": word(report.reason),
        "lat_deg": degrees(lat_rad),
        "lon_deg": degrees(lon_rad),
        "height_m": height_m,
        "hpl_m": report.hpl_m,
        "vpl_m": report.vpl_m,
        "emt_m": report.emt_m,
        "sigma_accuracy_m": report.sigma_accuracy_m,
        "test_ratio": report.test_ratio,
        "fault_modes": report.fault_modes,
        "inertial_test_ratio": report.inertial_test_ratio,
        "inertial_modes": report.inertial_modes,
        "excluded": " ".join(report.excluded) or None,
        "satellites": _satellites(report.satellites),
        "service": _service(report.service) if report.service else None,
    }


def _service(report: ServiceReport) -> Body:
    lat_rad, lon_rad, height_m = report.llh
    place = {"lat_deg": degrees(lat_rad), "lon_deg": degrees(lon_rad), "height_m": height_m}
    return {key: place[key] if key in place else getattr(report, key) for key in _SERVICE}


def _satellites(rows: Records) -> list[Satellite]:
    sats, uses, elevations_rad, azimuths_rad, *rest = (rows[name].tolist() for name in _SATELLITE)
    angles_deg: Any = map(degrees, elevations_rad), map(degrees, azimuths_rad)
    return list(map(Satellite, map(_name, sats), map(_USES.get, uses), *angles_deg, *rest))


def _event(event: Event) -> Body:
    return {
        **week_and_tow(event.t_ns),
        "kind": event.kind,
        "severity": event.severity.value,
        "message": event.message,
        "details": event.details,
    }
