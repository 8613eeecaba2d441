"""Broadcast orbits, clocks and health of five systems, from each one's interface document.

``eph`` is one row of ``EPHEMERIS_DTYPE``; ``band`` is the digit of a RINEX 3 code.
"""

import math

from fusion.earth.time import NS_PER_S, WEEK_NS
from fusion.gnss import signals
from fusion.gnss.glonass_orbit import integrate_orbit
from fusion.gnss.signals import BAND_HZ, L1_HZ, SPEED_OF_LIGHT_MPS, SYSTEM_STRIDE, System
from fusion.measurements import NavMessage
from fusion.numerics.arrays import Floats, Record
from fusion.numerics.compiled import kernel

# The broadcast elements are fitted with these values, so no better ones may replace them.
GM_GPS_M3PS2 = 3.986005e14
GM_GALILEO_M3PS2 = 3.986004418e14  # and BeiDou's
EARTH_RATE_RADPS = 7.2921151467e-5
_BEIDOU_EARTH_RATE_RADPS = 7.292115e-5
_GEO_TILT_RAD = math.radians(5.0)

_GAMMA_L2 = float(L1_HZ / BAND_HZ[System.GPS, 2]) ** 2
_GAMMA_E5A = float(L1_HZ / BAND_HZ[System.GALILEO, 5]) ** 2
_GAMMA_E5B = float(L1_HZ / BAND_HZ[System.GALILEO, 7]) ** 2

# Galileo has a data-validity bit and two health bits for each signal.
_E1B_BITS, _E5A_BITS, _E5B_BITS = 0o007, 0o070, 0o700
# QZSS, from the highest bit: L1 summary, L1 C/A, L2C, L5, L1C, and L1 C/B (formerly LEX).
_QZSS_SUMMARY_BIT, _QZSS_L1CA_BIT, _QZSS_L2C_BIT, _QZSS_L5_BIT = 32, 16, 8, 4
# Files write "no prediction" as a negative value or as one past the end of the scale.
_LARGEST_SISA_M = 6.0
_NO_URA_M = 6144.0


@kernel
def _eccentric_anomaly(mean_rad: float, eccentricity: float) -> float:
    anomaly = mean_rad
    for _ in range(12):
        step = (anomaly - eccentricity * math.sin(anomaly) - mean_rad) / (
            1.0 - eccentricity * math.cos(anomaly)
        )
        anomaly -= step
        if abs(step) < 1e-7:  # Newton's next step would be under 1e-14
            break
    return anomaly


@kernel
def _from_geo_frame(a: Floats, turned_rad: float) -> None:
    """Turn a vector to ECEF from the tilted inertial frame of BeiDou's geostationary elements."""
    sin_tilt, cos_tilt = math.sin(_GEO_TILT_RAD), math.cos(_GEO_TILT_RAD)
    x, y = a[0], cos_tilt * a[1] - sin_tilt * a[2]
    a[2] = sin_tilt * a[1] + cos_tilt * a[2]
    a[0] = math.cos(turned_rad) * x + math.sin(turned_rad) * y
    a[1] = math.cos(turned_rad) * y - math.sin(turned_rad) * x


@kernel
def satellite_state(
    eph: Record, t_ns: int, offset_s: float, pos_e: Floats, vel_e: Floats
) -> tuple[float, float]:
    """Evaluate an ephemeris at GPS time ``t_ns`` plus ``offset_s``.

    Parameters
    ----------
    pos_e, vel_e : ndarray, shape (3,)
        Filled with position, m, and velocity, m/s, in the ECEF frame of that instant.

    Returns
    -------
    clock_s, drift_sps
        Satellite clock minus system time and its rate, with relativity, without group delay.
    """
    age_s = (t_ns - eph["toe_ns"]) / NS_PER_S + offset_s
    if eph["message"] == NavMessage.FDMA.value:
        integrate_orbit(eph, age_s, pos_e, vel_e)
        return eph["af0_s"] + eph["af1_sps"] * age_s, eph["af1_sps"]  # these include relativity

    gm = GM_GPS_M3PS2 if eph["message"] == NavMessage.LNAV.value else GM_GALILEO_M3PS2
    is_geo = eph["message"] == NavMessage.D2.value
    spin, own_toe_ns = EARTH_RATE_RADPS, eph["toe_ns"]
    if is_geo or eph["message"] == NavMessage.D1.value:
        spin = _BEIDOU_EARTH_RATE_RADPS
        own_toe_ns -= signals.GPS_MINUS_BEIDOU_S * NS_PER_S
    e = eph["eccentricity"]
    axis_m = eph["sqrt_a"] * eph["sqrt_a"]
    motion = math.sqrt(gm / (axis_m * axis_m * axis_m)) + eph["delta_n_radps"]

    anomaly = _eccentric_anomaly(eph["m0_rad"] + motion * age_s, e)
    sin_e, cos_e = math.sin(anomaly), math.cos(anomaly)
    shrink = 1.0 - e * cos_e
    minor = math.sqrt(1.0 - e * e)
    anomaly_rate = motion / shrink
    phi = math.atan2(minor * sin_e, cos_e - e) + eph["perigee_rad"]
    phi_rate = anomaly_rate * minor / shrink

    sin2, cos2 = math.sin(2.0 * phi), math.cos(2.0 * phi)
    sin2_rate, cos2_rate = 2.0 * phi_rate * cos2, -2.0 * phi_rate * sin2
    u = phi + eph["cus_rad"] * sin2 + eph["cuc_rad"] * cos2
    u_rate = phi_rate + eph["cus_rad"] * sin2_rate + eph["cuc_rad"] * cos2_rate
    r = axis_m * shrink + eph["crs_m"] * sin2 + eph["crc_m"] * cos2
    r_rate = axis_m * e * sin_e * anomaly_rate + eph["crs_m"] * sin2_rate + eph["crc_m"] * cos2_rate
    i = eph["i0_rad"] + eph["i_dot_radps"] * age_s + eph["cis_rad"] * sin2 + eph["cic_rad"] * cos2
    i_rate = eph["i_dot_radps"] + eph["cis_rad"] * sin2_rate + eph["cic_rad"] * cos2_rate
    node_rate = eph["omega_dot_radps"] - (0.0 if is_geo else spin)
    toe_tow_s = (own_toe_ns % WEEK_NS) / NS_PER_S
    node = eph["omega0_rad"] + node_rate * age_s - spin * toe_tow_s

    # x points to the ascending node; y lies in the orbit's plane, and y_flat in the equator's.
    sin_u, cos_u = math.sin(u), math.cos(u)
    sin_i, cos_i = math.sin(i), math.cos(i)
    sin_node, cos_node = math.sin(node), math.cos(node)
    x, y = r * cos_u, r * sin_u
    x_rate, y_rate = r_rate * cos_u - y * u_rate, r_rate * sin_u + x * u_rate
    y_flat, y_flat_rate = y * cos_i, y_rate * cos_i - y * sin_i * i_rate
    pos_e[0] = x * cos_node - y_flat * sin_node
    pos_e[1] = x * sin_node + y_flat * cos_node
    pos_e[2] = y * sin_i
    vel_e[0] = x_rate * cos_node - y_flat_rate * sin_node - node_rate * pos_e[1]
    vel_e[1] = x_rate * sin_node + y_flat_rate * cos_node + node_rate * pos_e[0]
    vel_e[2] = y_rate * sin_i + y_flat * i_rate
    if is_geo:
        _from_geo_frame(pos_e, spin * age_s)
        _from_geo_frame(vel_e, spin * age_s)
        vel_e[0] += spin * pos_e[1]
        vel_e[1] -= spin * pos_e[0]

    dt = (t_ns - eph["toc_ns"]) / NS_PER_S + offset_s
    relativity_s = -2.0 * math.sqrt(gm * axis_m) * e / (SPEED_OF_LIGHT_MPS * SPEED_OF_LIGHT_MPS)
    clock_s = eph["af0_s"] + (eph["af1_sps"] + eph["af2_sps2"] * dt) * dt + relativity_s * sin_e
    drift_sps = eph["af1_sps"] + 2.0 * eph["af2_sps2"] * dt + relativity_s * cos_e * anomaly_rate
    return clock_s, drift_sps


@kernel
def group_delay_s(eph: Record, band: int) -> float:
    """Give what to subtract from the clock for one band; NaN if the record cannot say.

    LNAV does not carry the inter-signal correction of L5, which is taken as zero: metres of
    satellite-specific bias can remain on that band. BeiDou's B1C takes the delay of B1I, 14 MHz
    away; nothing in D1 or D2 stands in for that of B2a or B2b.
    """
    first_s, second_s = eph["group_delay_s"][0], eph["group_delay_s"][1]
    if eph["message"] == NavMessage.LNAV.value:
        if band == 1 or band == 5:
            return first_s
        if band == 2:
            return _GAMMA_L2 * first_s
    elif eph["message"] == NavMessage.FNAV.value:  # the clock of E1 with E5a
        if band == 1:
            return first_s
        if band == 5:
            return _GAMMA_E5A * first_s
    elif eph["message"] == NavMessage.INAV.value:  # the clock of E1 with E5b
        if band == 1:
            return second_s
        if band == 5:
            return second_s + (_GAMMA_E5A - 1.0) * first_s
        if band == 7:
            return _GAMMA_E5B * second_s
    elif eph["message"] == NavMessage.FDMA.value:  # the clock of L1
        if band == 1:
            return 0.0
        if band == 2:
            return first_s
    else:  # the clock of B3I
        if band == 6:
            return 0.0
        if band == 2 or band == 1:
            return first_s
        if band == 7 and eph["sat"] % SYSTEM_STRIDE <= signals.LAST_BEIDOU_2:
            return second_s
    return math.nan


@kernel
def signal_healthy(eph: Record, band: int) -> bool:
    """Tell whether the record lets one band be used and predicts its accuracy.

    A Galileo message reports only on the signals that carry it. For any other band every status
    in the record must be good. QZSS band 1 means L1 C/A.
    """
    accuracy_m = eph["accuracy_m"]
    bits = -1
    if eph["sat"] // SYSTEM_STRIDE != System.GALILEO.value:
        predicted = 0.0 <= accuracy_m < _NO_URA_M
        if eph["sat"] // SYSTEM_STRIDE == System.QZSS.value:
            if band == 1:
                bits = _QZSS_SUMMARY_BIT | _QZSS_L1CA_BIT
            elif band == 2:
                bits = _QZSS_SUMMARY_BIT | _QZSS_L2C_BIT
            elif band == 5:
                bits = _QZSS_SUMMARY_BIT | _QZSS_L5_BIT
    else:
        predicted = 0.0 <= accuracy_m <= _LARGEST_SISA_M
        if eph["message"] == NavMessage.FNAV.value:
            if band == 5:
                bits = _E5A_BITS
        elif band == 1:
            bits = _E1B_BITS
        elif band == 7:
            bits = _E5B_BITS
    return predicted and (eph["health"] & bits) == 0
