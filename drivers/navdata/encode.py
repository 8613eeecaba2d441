"""Ephemerides to broadcast bits, from the layouts that decode them."""

from bisect import bisect_left

from drivers.checksums import as_array, crc24q
from drivers.navdata import inav, lnav
from drivers.navdata.fields import SEMICIRCLE_RAD, Layout, Values
from fusion import measurements
from fusion.earth.time import NS_PER_S, WEEK_NS, WEEK_S, leap_seconds
from fusion.errors import InputError
from fusion.gnss.signals import SYSTEM_STRIDE, satellite_name
from fusion.measurements import EPHEMERIS_DTYPE, GnssEpoch, Klobuchar
from fusion.numerics.arrays import Record

_FLOATS = [name for name in EPHEMERIS_DTYPE.names or () if EPHEMERIS_DTYPE[name].kind == "f"]
_FULL_CIRCLE_SCALE = 2**-31 * SEMICIRCLE_RAD
_GPS_DATA_ID = 1 << (lnav.SUBFRAME_BITS - 50)
_WORDS_ENDING_IN_ZEROS = (1, 9)
_NO_SISA_INDEX = 255
_CRC_BITS = 24
_LATEST_NS = 2**63 - 1


def pack(layout: Layout, values: Values, size: int) -> int:
    """Write a message of ``size`` bits; the inverse of ``unpack``. A missing value is zero.

    Raises ``OverflowError`` for a value that its field cannot hold. Angles wrap instead.
    """
    bits = 0
    for name, (position, width, scale, is_signed) in layout.items():
        count = round(values.get(name, 0) / scale)
        lowest = -(1 << (width - 1)) if is_signed else 0
        if not 0 <= count - lowest < 1 << width and scale != _FULL_CIRCLE_SCALE:
            raise OverflowError(f"{name} = {values[name]:g} does not fit its {width} bits")
        bits |= count % (1 << width) << (size - position - width)
    return bits


def lnav_subframe(number: int, values: Values) -> int:
    """Make subframe 1, 2 or 3, or else the ionosphere and UTC page."""
    layout = lnav.EPHEMERIS.get(number, {**lnav.PAGE, **lnav.IONOSPHERE_UTC})
    fixed = {"preamble": lnav.PREAMBLE, "subframe": number, "page_id": lnav.IONOSPHERE_UTC_PAGE_ID}
    subframe = pack({**lnav.HEADER, **layout}, {**fixed, **values}, lnav.SUBFRAME_BITS)
    return subframe if number in lnav.EPHEMERIS else subframe | _GPS_DATA_ID


def lnav_ephemeris(record: Record) -> list[int]:
    """Make subframes 1 to 3, the first of which ends at ``sent_ns``, or up to 6 s before."""
    start_s = (_sent_s(record) // lnav.SUBFRAME_S - 1) * lnav.SUBFRAME_S
    values = _keplerian(record) | {
        "week": start_s // WEEK_S % 1024,
        "ura_index": _index(lnav.URA_M[:-1], record["accuracy_m"], len(lnav.URA_M) - 1),
        "health": int(record["health"]),
        "iodc_high": int(record["iodc"]) & 0x300,
        "tgd_s": float(record["group_delay_s"][0]),
        "long_fit": bool(record["fit_interval_s"] > 4 * 3600),
    }
    try:
        return [
            lnav_subframe(n, values | {"next_tow_s": (start_s + n * lnav.SUBFRAME_S) % WEEK_S})
            for n in lnav.EPHEMERIS
        ]
    except OverflowError as error:
        raise _cannot_broadcast(record, error) from None


def lnav_ionosphere(coefficients: Klobuchar, leap_s: int, t_ns: int) -> int:
    """Make the ionosphere and UTC page of subframe 4, with no leap second announced."""
    values: Values = {f"alpha{n}": alpha for n, alpha in enumerate(coefficients.alpha)}
    values |= {f"beta{n}": beta for n, beta in enumerate(coefficients.beta)}
    values |= _no_leap_ahead(leap_s, t_ns)
    values["next_tow_s"] = t_ns % WEEK_NS // NS_PER_S // lnav.SUBFRAME_S * lnav.SUBFRAME_S
    try:
        return lnav_subframe(4, values)
    except OverflowError as error:
        raise InputError(f"the ionosphere cannot be broadcast: {error}") from None


def with_parity(subframe: int) -> list[int]:
    """Cut a subframe into ten words of 24 upright data bits and the 6 parity bits as broadcast."""
    words = [0]
    for index in range(lnav.WORD_COUNT):
        data = subframe >> 24 * (lnav.WORD_COUNT - 1 - index) & 0xFFFFFF
        carry = lnav.CARRY[words[-1] & 3]
        if index in _WORDS_ENDING_IN_ZEROS:  # their last two data bits are there to make it so
            choices = range(data & ~3, (data | 3) + 1)
            data = next(choice for choice in choices if not (lnav.parity(choice) ^ carry) & 3)
        words.append(data << 6 | lnav.parity(data) ^ carry)
    return words[1:]


def inav_word(number: int, values: Values) -> int:
    """Make one of the words 1 to 5."""
    layout = {**inav.HEADER, **inav.EPHEMERIS[number]}
    return pack(layout, {"word_type": number, **values}, inav.WORD_BITS)


def inav_ephemeris(record: Record) -> list[int]:
    """Make words 1 to 5, dated ``sent_ns``."""
    week, tow_s = divmod(_sent_s(record), WEEK_S)
    values = _keplerian(record) | {
        "sv_id": int(record["sat"]) % SYSTEM_STRIDE,
        "sisa_index": _index(inav.SISA_M, record["accuracy_m"], _NO_SISA_INDEX),
        "bgd_e5a_s": float(record["group_delay_s"][0]),
        "bgd_e5b_s": float(record["group_delay_s"][1]),
        "week": (week - inav.FIRST_GPS_WEEK) % 4096,
        "tow_s": tow_s,
    }
    for name, shift in inav.RINEX_HEALTH_SHIFTS.items():
        values[name] = (int(record["health"]) >> shift) % (1 << inav.EPHEMERIS[5][name].width)
    try:
        return [inav_word(number, values) for number in inav.EPHEMERIS]
    except OverflowError as error:
        raise _cannot_broadcast(record, error) from None


def inav_utc(leap_s: int, t_ns: int) -> int:
    """Make word 6, with no leap second announced."""
    values = {"word_type": inav.UTC_WORD, "tow_s": t_ns % WEEK_NS // NS_PER_S}
    return pack({**inav.HEADER, **inav.UTC}, _no_leap_ahead(leap_s, t_ns) | values, inav.WORD_BITS)


def inav_page(word: int) -> tuple[int, int]:
    """Make the even and the odd part of a nominal page, with its CRC."""
    first, second = divmod(word, 1 << inav.ODD_PART["data"].width)
    even = first  # after two zero bits: even, and no alert
    odd = pack(inav.ODD_PART, {"odd": 1, "data": second}, inav.ODD_BITS)
    covered = ((even << inav.ODD_BITS | odd) >> _CRC_BITS).to_bytes(25)
    return even, odd | int(crc24q(as_array(covered), 0, len(covered)))


def _no_leap_ahead(leap_s: int, t_ns: int) -> Values:
    last_week = (t_ns // WEEK_NS - 1) % 256
    return {"leap_s": leap_s, "future_leap_s": leap_s, "leap_week": last_week, "leap_day": 7}


def _keplerian(record: Record) -> Values:
    values = {name: float(record[name]) for name in _FLOATS}
    values["issue"] = int(record["iode"])
    values["toe_s"] = int(record["toe_ns"]) % WEEK_NS / NS_PER_S
    values["toc_s"] = int(record["toc_ns"]) % WEEK_NS / NS_PER_S
    return values


def _sent_s(record: Record) -> int:
    return int(record["sent_ns"] or record["toe_ns"]) // NS_PER_S


def _index(scale_m: tuple[float, ...], accuracy_m: float, no_prediction: int) -> int:
    """Round an accuracy up to the broadcast's scale."""
    index = bisect_left(scale_m, accuracy_m - 1e-6)
    return index if accuracy_m >= 0 and index < len(scale_m) else no_prediction


def _cannot_broadcast(record: Record, error: OverflowError) -> InputError:
    name = satellite_name(int(record["sat"]))
    return InputError(f"the ephemeris of {name} cannot be broadcast: {error}")


class ReceiverEncoder:
    """Encodes one receiver's stream, in the messages that a subclass writes."""

    _t_ns = 0
    _leap_s: int | None = None
    _klobuchar: Klobuchar | None = None

    def encode(self, measurement: measurements.Measurement) -> bytes:
        """Give an epoch, ephemerides, or the ionosphere with UTC once there are coefficients."""
        match measurement:
            case GnssEpoch():
                return self._epoch(measurement)
            case measurements.Ephemerides():
                return b"".join(self._ephemeris(record) for record in measurement.records)
            case Klobuchar():
                self._klobuchar = measurement
            case measurements.LeapSeconds():
                self._leap_s = measurement.gps_minus_utc_s
            case _:
                raise TypeError(f"a receiver has no message for {type(measurement).__name__}")
        return self._ionosphere_and_utc(self._klobuchar) if self._klobuchar else b""

    def _leap_seconds(self) -> int:
        return leap_seconds(self._t_ns or _LATEST_NS) if self._leap_s is None else self._leap_s

    def _epoch(self, epoch: GnssEpoch) -> bytes:
        raise NotImplementedError

    def _ephemeris(self, record: Record) -> bytes:
        raise NotImplementedError

    def _ionosphere_and_utc(self, coefficients: Klobuchar) -> bytes:
        raise NotImplementedError
