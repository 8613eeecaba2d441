"""Puts a service's ranges in place of the node's, and tells when that starts and stops."""

from dataclasses import replace
from typing import Any

import numpy as np

from fusion.augmentation.service import Context, Corrected, Rover, Service
from fusion.earth.time import to_ns
from fusion.gnss.ranges import CORRECTED_GROUP, USED
from fusion.measurements import Measurement
from fusion.numerics.arrays import Records
from fusion.numerics.compiled import kernel
from fusion.solution import ServiceReport, Severity, Use

_REPEAT_NS = to_ns(30.0)


def open_service(method: str, context: Context) -> Service:
    """Each is imported only by a rig that asks for it."""
    if method == "sbas":
        from fusion.augmentation.sbas.user import Sbas

        return Sbas(context)
    if method == "rtk":
        from fusion.augmentation.rtk import Rtk

        return Rtk(context)
    if method == "ppp":
        from fusion.augmentation.ppp.service import Ppp

        return Ppp(context)
    if method == "gbas":
        from fusion.augmentation.gbas.airborne import Airborne

        return Airborne(context)
    from fusion.augmentation.dgnss import Dgnss

    return Dgnss(context)


class Switch:
    """Satellite by satellite, whatever the service cannot correct stays in use uncorrected."""

    def __init__(self, method: str, context: Context) -> None:
        self._method, self._log = method, context.log
        self._service = open_service(method, context)
        self._report = ServiceReport(method, waiting="a first fix")
        self._told: tuple[int, str | None] = 0, None

    def take(self, measurement: Measurement) -> None:
        self._service.take(measurement)

    def apply(self, ranges: Records, rover: Rover) -> Corrected:
        """Correct ``ranges`` in place."""
        corrected = self._service.correct(rover)
        _substitute(ranges, corrected.ranges)
        before, self._report = self._report, replace(corrected.report, method=self._method)
        self._log.counters[f"epochs_{self._report.state}"] += 1
        self._tell(rover.t_ns, before, self._report)
        return corrected._replace(report=self._report)

    def status(self) -> dict[str, Any]:
        report = self._report
        return {
            "method": self._method,
            "state": report.state,
            "waiting": report.waiting,
            "satellites": report.satellites,
            "age_s": report.age_s if np.isfinite(report.age_s) else None,
        }

    def _tell(self, t_ns: int, before: ServiceReport, now: ServiceReport) -> None:
        name, told_ns, told = self._method.upper(), *self._told
        wait = f", waiting for {now.waiting}" if now.waiting else ""
        if now.state == before.state:
            if now.waiting in (None, told) or t_ns - told_ns < _REPEAT_NS:
                return
            severity, message = Severity.INFO, f"{name} is waiting for {now.waiting}"
        elif now.state == "waiting":
            self._log.counters["correction_losses"] += 1
            severity, message = Severity.WARNING, f"{name} is lost{wait}: ranges are uncorrected"
        else:
            fell = now.waiting is not None and before.state != "waiting"
            severity = Severity.WARNING if fell else Severity.INFO
            message = f"{name} corrections are in use as {now.state}{wait}"
        self._told = t_ns, now.waiting
        self._log.tell(t_ns, "corrections", severity, message, method=self._method, state=now.state)


@kernel
def _substitute(ranges: Records, corrected: Records) -> None:
    """Corrected ranges carry the service's clock, so they form groups of their own."""
    for i in range(len(corrected)):
        new = corrected[i]
        for row in range(len(ranges)):
            if ranges[row]["sat"] != new["sat"] or ranges[row]["use"] == Use.NOT_REQUESTED.value:
                continue
            if new["use"] == Use.DO_NOT_USE.value:
                ranges[row]["use"] = new["use"]
            elif new["corrected"]:
                ranges[row] = new
                out = ranges[row]
                out["group"] += CORRECTED_GROUP
                # No arc: a past epoch could not be corrected again in the same way.
                out["use"], out["arc"], out["ionosphere_sigma_m"] = USED, 0, 0.0
