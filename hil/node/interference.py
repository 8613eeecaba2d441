"""The receiver's account of jamming, for the status and for events."""

from dataclasses import asdict
from typing import Any

from fusion.measurements import Jamming, RfBand, RfStatus
from fusion.solution import Event, Severity

_WORDS = {
    Jamming.UNKNOWN: "no longer judges interference",
    Jamming.OK: "reports no more interference",
    Jamming.WARNING: "reports interference",
    Jamming.CRITICAL: "reports critical interference",
}


class InterferenceWatch:
    """Keeps the latest state of each band."""

    def __init__(self) -> None:
        self._bands: dict[int, RfBand] = {}

    def observe(self, status: RfStatus) -> list[Event]:
        """Give an event for each band whose state changed, unless it was and is untroubled."""
        events = []
        for band in status.bands:
            before = self._bands[band.block].jamming if band.block in self._bands else Jamming.OK
            self._bands[band.block] = band
            if band.jamming != before and max(band.jamming, before) > Jamming.OK:
                severity = Severity.INFO if band.jamming is Jamming.OK else Severity.WARNING
                message = f"the receiver {_WORDS[band.jamming]} in RF block {band.block}"
                state = band.jamming.name.lower()
                events.append(
                    Event(None, "jamming", severity, message, {"block": band.block, "state": state})
                )
        return events

    def status(self) -> list[dict[str, Any]]:
        bands = self._bands.values()
        return [asdict(band) | {"jamming": band.jamming.name.lower()} for band in bands]
