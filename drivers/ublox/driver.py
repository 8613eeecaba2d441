"""The driver for u-blox receivers that send raw measurements."""

from collections.abc import Callable, Sequence

from drivers.checksums import as_array, crc24q
from drivers.driver import FrameDriver
from drivers.navdata.collector import Collector
from drivers.ublox import legacy, rawx, sbas
from drivers.ublox.esf import EsfDecoder
from drivers.ublox.frames import Message, scan_ubx, split
from drivers.ublox.interference import InterferenceDecoder
from drivers.ublox.sfrbx import decode_sfrbx
from drivers.ublox.signals import satellite_of
from fusion.measurements import GnssEpoch, Measurement


class UbloxDriver(FrameDriver):
    """A `drivers.driver.Driver` for UBX, alone or among NMEA and RTCM 3.

    Ephemerides are dated by the stream's epochs. Those completed before the first epoch are
    given just ahead of it; a stream with no epoch gives none, and counts them.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name, scan_ubx)
        self._rawx = rawx.RawxDecoder(self.counters, self.errors)
        self._collector = Collector(self.counters, self.errors)
        self._epoch_ns: int | None = None
        raw = legacy.RawDecoder(self.counters, self.errors)
        interference = InterferenceDecoder(self.counters, self.errors)
        self._decoders: dict[int, Callable[[bytes], Sequence[Measurement]]] = {
            Message.RXM_RAWX: lambda payload: self._give_epoch(self._rawx.decode(payload)),
            Message.RXM_RAW: lambda payload: self._give_epoch(raw.decode(payload)),
            Message.RXM_SFRBX: self._decode_sfrbx,
            Message.RXM_SFRB: self._decode_sfrb,
            Message.ESF_RAW: EsfDecoder(self.counters, self.errors).decode,
            Message.MON_RF: interference.mon_rf,
            Message.MON_HW: interference.mon_hw,
            Message.SEC_SIG: interference.sec_sig,
        }

    def finish(self) -> list[Measurement]:
        measurements = super().finish()
        self._collector.finish()
        return measurements

    def _decode(self, frames: list[bytes]) -> list[Measurement]:
        measurements: list[Measurement] = []
        for frame in frames:
            message, payload = split(frame)
            if payload and (decode := self._decoders.get(message)):
                measurements += decode(payload)
            else:
                self.counters["undecoded_messages"] += 1
        return measurements

    def _give_epoch(self, epoch: GnssEpoch | None) -> list[Measurement]:
        if epoch is None:
            return []
        self._epoch_ns = epoch.t_receiver_ns
        return [*self._collector.advance(epoch.t_receiver_ns, self._rawx.leap_seconds), epoch]

    def _decode_sfrbx(self, payload: bytes) -> Sequence[Measurement]:
        if found := sbas.in_sfrbx(payload):
            return sbas.checked(*found, self._epoch_ns, self.counters, self.errors)
        return decode_sfrbx(payload, self._collector, self.counters, self.errors)

    def _decode_sfrb(self, payload: bytes) -> Sequence[Measurement]:
        if found := sbas.in_sfrb(payload):
            return sbas.checked(*found, self._epoch_ns, self.counters, self.errors)
        return legacy.decode_sfrb(payload, self._collector, self.counters, self.errors)


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, before a port opens."""
    driver = UbloxDriver("warm-up")
    driver.feed(b"\0")
    driver._rawx.decode(rawx.HEADER.pack(0.0, 1, 0, 0, 0, 1))
    satellite_of(0, 0)
    crc24q(as_array(b""), 0, 0)
