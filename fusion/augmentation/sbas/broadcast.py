"""All that one SBAS satellite has sent. Two satellites' messages are never mixed."""

import math
from collections import defaultdict, deque

from fusion.augmentation.sbas import frames, messages, tables
from fusion.augmentation.sbas.grid import Grid
from fusion.augmentation.sbas.messages import BLOCK_SLOTS, OfSatellites, Part
from fusion.augmentation.sbas.satellite import NEVER_S, Common, Satellite
from fusion.augmentation.sbas.tables import DO_NOT_USE, SLOW_LIFE_S, Lack, since_end_s
from fusion.augmentation.sbas.udre_factor import Areas

_BAN_S = 60
_AREA_REPEAT_S = 300  # a service area, where there is one, is sent at least this often
_MOST_HELD = 600
_DATA = (1 << frames.DATA_BITS) - 1 << frames.CRC_BITS


class Broadcast:
    """Takes intact messages in the order of their sending."""

    def __init__(self, test_mode: bool = False) -> None:
        self.last_s = NEVER_S
        """When its latest message began."""
        self._test_mode, self._type_0_s = test_mode, NEVER_S
        self._recent: deque[int] = deque(maxlen=3)
        self._stamp_s = math.nan
        self._forget()

    def take(self, bits: int, stamp_s: float, now_s: float = math.inf) -> bool:
        """Tell whether the message is new."""
        t_s = frames.began_s(bits, stamp_s)
        if t_s <= self.last_s and stamp_s == self._stamp_s and bits not in self._recent:
            # Between a receiver's epochs all have one stamp, yet each began after the one before.
            t_s += 3 * ((self.last_s - t_s) // 3 + 1)
        if not self.last_s < t_s <= now_s + 1.0:
            return False
        if t_s - self.last_s > tables.LOST_MESSAGES:
            self._lost_s = t_s
        self.last_s, self._stamp_s = t_s, stamp_s
        self._recent.append(bits)
        is_type_0 = frames.type_of(bits) == 0
        self._type_0_s = t_s if is_type_0 else self._type_0_s
        if self.is_unsafe(t_s) and not self._test_mode:
            if self._heard:
                self._forget()
            return True
        self._heard += 1
        for part in messages.decode(bits, 2 if is_type_0 and bits & _DATA else None):
            self._take_part(t_s, part)
        return True

    def is_unsafe(self, t_s: float) -> bool:
        """Tell whether it has lately sent message 0."""
        return since_end_s(self._type_0_s, t_s) < _BAN_S

    def satellites(self, t_s: float) -> dict[int, Satellite] | Lack:
        """Give those of the mask that the latest fast corrections refer to, by PRN."""
        if self._iodp is None and self._masks:
            return Lack.FAST
        return self._listed if self._has_mask(self._iodp, t_s) else Lack.MASK

    @property
    def forbidden(self) -> list[int]:
        """The mask's numbers whose last UDREI was "do not use"."""
        return [prn for prn, each in self._listed.items() if each.udrei == DO_NOT_USE]

    def allows(self, prn: int) -> bool:
        """Tell whether a satellite has had a UDREI, and the last was not "do not use"."""
        held = self._satellites.get(prn)
        return held is not None and held.udrei_s != NEVER_S and held.udrei != DO_NOT_USE

    def common(self, t_s: float, lat_deg: float, lon_deg: float) -> Common:
        age_s = since_end_s(self._degradation_s, t_s)
        factor = self._areas.factor(lat_deg, lon_deg, t_s)
        unsent = not self._areas.is_sent and self._covariance_s == NEVER_S
        if unsent and self._heard >= _AREA_REPEAT_S:
            factor = 1.0
        is_silent = since_end_s(self.last_s, t_s) > tables.LOST_MESSAGES
        degradation = self._degradation if age_s <= tables.EN_ROUTE * SLOW_LIFE_S else None
        is_current = factor is None or since_end_s(self._covariance_s, t_s) <= SLOW_LIFE_S
        sends_covariances = self._covariance_s != NEVER_S and is_current
        lost_s = t_s if is_silent else self._lost_s
        return Common(t_s, degradation, age_s, lost_s, sends_covariances, factor)

    def _forget(self) -> None:
        self.grid, self._areas = Grid(), Areas()
        self._satellites: dict[int, Satellite] = defaultdict(Satellite)
        self._listed: dict[int, Satellite] = {}
        self._masks: dict[int | None, tuple[int, tuple[int, ...]]] = {}
        self._iodp: int | None = None
        self._held: deque[tuple[int, int | None, OfSatellites]] = deque(maxlen=_MOST_HELD)
        self._degradation: messages.Degradation | None = None
        self._degradation_s = self._covariance_s = self._lost_s = NEVER_S
        self._heard = 0

    def _has_mask(self, iodp: int | None, t_s: float) -> bool:
        return iodp in self._masks and since_end_s(self._masks[iodp][0], t_s) <= tables.MASK_LIFE_S

    def _take_part(self, t_s: int, part: Part) -> None:
        match part:
            case messages.Mask():
                self._take_mask(t_s, part)
            case messages.Degradation():
                self._degradation_s, self._degradation = t_s, part
            case messages.GridMask():
                self.grid.take_mask(t_s, part)
            case messages.Delays():
                self.grid.take_delays(t_s, part)
            case messages.ServiceArea():
                self._areas.take(t_s, part)
            case messages.Integrity():  # It names no mask.
                self._assign(t_s, self._iodp, part)
            case _:
                if isinstance(part, messages.Fast) and part.iodp != self._iodp:
                    self._iodp = part.iodp
                    self._list()
                if isinstance(part, messages.Covariance):
                    self._covariance_s = t_s
                self._assign(t_s, part.iodp, part)

    def _take_mask(self, t_s: int, mask: messages.Mask) -> None:
        if self._has_mask(mask.iodp, t_s) and self._masks[mask.iodp][1] != mask.prns:
            self._satellites.clear()  # They may have been read with the wrong mask.
        self._masks[mask.iodp] = t_s, mask.prns
        self._list()
        held = list(self._held)
        self._held.clear()
        for held_s, iodp, part in held:
            if since_end_s(held_s, t_s) <= SLOW_LIFE_S:
                self._assign(held_s, iodp, part)

    def _list(self) -> None:
        _, prns = self._masks.get(self._iodp, (0, ()))
        self._listed = {prn: self._satellites[prn] for prn in prns}

    def _assign(self, t_s: int, iodp: int | None, part: OfSatellites) -> None:
        """What refers to a mask that has not come waits for it."""
        if not self._has_mask(iodp, t_s):
            self._held.append((t_s, iodp, part))
            return
        prns, satellites = self._masks[iodp][1], self._satellites
        match part:
            case messages.Fast():
                block = prns[BLOCK_SLOTS * part.block :]
                for prn, metres, udrei in zip(block, part.corrections_m, part.udreis, strict=False):
                    satellites[prn].take_fast(t_s, part.iodf, metres, udrei)
            case messages.Integrity():
                for slot, prn in enumerate(prns):
                    iodf = part.iodfs[slot // BLOCK_SLOTS]
                    satellites[prn].take_integrity(t_s, iodf, part.udreis[slot])
            case messages.FastDegradation():
                for prn, indicator in zip(prns, part.indicators, strict=False):
                    satellites[prn].factors = t_s, indicator, part.latency_s
            case messages.LongTerm() if part.slot < len(prns):
                satellites[prns[part.slot]].take_long_term(t_s, part)
            case messages.Covariance() if part.slot < len(prns):
                satellites[prns[part.slot]].covariance = t_s, part
