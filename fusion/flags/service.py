"""The flags of SBAS and GBAS, from the levels that each gives of its own position."""

import math

from fusion.earth.time import to_ns
from fusion.flags.board import Finding
from fusion.flags.causes import Cause
from fusion.solution import ServiceReport

_CAUSES = {"sbas": (int(Cause.SBAS), 6, "HPL"), "gbas": (int(Cause.GBAS), 5, "LPL")}
"""With the fewest satellites (Sabatini, Moore and Ramasamy 2017), and the level across."""
_LIFE_NS = to_ns(2.5)


class ServiceWatch:
    """A service takes a while to start, so it is judged once it has been good, or has had time."""

    def __init__(self, settle_s: float) -> None:
        self._settle_ns = to_ns(settle_s)
        self.report: ServiceReport | None = None
        self._report_ns = self._armed_ns = 0

    def take(self, t_ns: int, report: ServiceReport | None) -> None:
        if report and report.method in _CAUSES:
            self._armed_ns = self._armed_ns or t_ns + self._settle_ns
            self.report, self._report_ns = report, t_ns

    def findings(self, t_ns: int) -> list[Finding]:
        if (report := self.report) is None:
            return []
        if t_ns - self._report_ns > _LIFE_NS:
            report = ServiceReport(report.method, waiting="a GNSS epoch")
        found = _judge(report)
        if not found:
            self._armed_ns = min(self._armed_ns, t_ns)
        return found if t_ns >= self._armed_ns else []


def _judge(report: ServiceReport) -> list[Finding]:
    cause, fewest, across = _CAUSES[report.method]
    if report.state == "waiting":
        return [Finding(cause, True, f"there is no service; it is waiting for {report.waiting}")]
    limits = (across, "hpl_m", report.hal_m), ("VPL", "vpl_m", report.val_m)
    for name, key, limit_m in limits:
        if math.isfinite(limit_m) and math.isnan(getattr(report, key)):
            return [Finding(cause, True, f"the service gives no {name}")]
    for prefix in ("", "predicted_"):
        for name, key, limit_m in limits:
            if (level_m := getattr(report, prefix + key)) > limit_m:
                title = f"the {prefix.replace('_', ' ')}{name}"
                text = f"{title} of {level_m:.1f} m is over the limit of {limit_m:.1f} m"
                return [Finding(cause, not prefix, text, {prefix + key: level_m})]
    if report.satellites < fewest:
        text = f"only {report.satellites} satellites are corrected"
        return [Finding(cause, False, text, {"count": report.satellites})]
    if report.waiting:
        return [Finding(cause, False, f"it is {report.state}, and waiting for {report.waiting}")]
    return []
