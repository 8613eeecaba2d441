"""The service in the navigator, on the MSAS hour with ranges that RTKLIB made from it."""

from dataclasses import replace

import numpy as np
import pytest

from fusion.augmentation.sbas import messages
from fusion.augmentation.sbas.tables import Lack
from fusion.earth.time import NS_PER_S
from fusion.earth.wgs84 import offset_n_m, to_ecef
from fusion.measurements import Ephemerides, GnssEpoch, SbasFrame
from fusion.settings import CorrectionsSettings, FlagSettings, SbasSettings, Settings
from fusion.solution import Corrections, Use
from hil.in_memory import navigate
from tests.fusion.augmentation.sbas import peer
from tests.fusion.augmentation.sbas.sending import START_S, altered, kind_of, retyped
from tests.recordings import errors_from, events

NULL, FROM_S = 63, 310


def fly(stream, **sbas):

    corrections = CorrectionsSettings(method="sbas", sbas=SbasSettings(**sbas))
    out = navigate(Settings(corrections=corrections, flags=FlagSettings()), stream)
    out.services = {second(each.t_ns): each.service for each in out.reports}
    return out


def is_bounded(out):
    errors = errors_from(out.rows, np.array(to_ecef(peer.TOKYO)))
    return np.isfinite(out.rows["vpl_m"]).all() and not errors.misleading.any()


def second(t_ns):
    return round(t_ns / NS_PER_S) - START_S


def steady(end_s=340, step_s=1):
    return peer.hour_stream(step_s, 300, end_s)


def edited(stream, kinds, change, end_s=np.inf):
    """Change the messages of some types from ``FROM_S`` on."""
    return [
        change(each) if kind_of(each) in kinds and FROM_S <= second(each.t_ns) < end_s else each
        for each in stream
    ]


def error_m(service):
    return np.linalg.norm(offset_n_m(peer.TOKYO, service.llh))


def a_used_satellite():
    """Give the PRN and the slot of one that message 2 corrects."""
    sent = next(each for each in steady() if kind_of(each) == 1)
    prns = messages.decode(sent.bits)[0].prns
    sat = min(steady()[-1].observations["sat"].tolist())
    assert prns.index(sat) < 13
    return sat, prns.index(sat)


def forbidding(frame):
    return altered(frame, 174 + 4 * a_used_satellite()[1], 4, lambda _: 15)


def use_of(out, sat, t_s):
    (report,) = (each for each in out.reports if second(each.t_ns) == t_s)
    return report.satellites["use"][report.satellites["sat"] == sat].item()


def test_the_hour_gives_a_user_in_tokyo_a_full_set_and_the_levels_of_an_approach():
    out = fly(peer.hour_stream())
    assert out.services[0].waiting == Lack.MASK and out.services[120].waiting == Lack.GRID_MASK
    assert out.services[120].state == "en_route" and np.isnan(out.services[120].vpl_m)
    for t_s, service in out.services.items():
        if t_s >= 160:
            assert (service.state, service.waiting) == ("approach", None)
            assert service.satellites >= 8 and service.hpl_m < 40.0 and service.vpl_m < 35.0
        if t_s >= 260:  # RTKLIB's grid is whole too; it leaves out the rate of fast corrections.
            assert error_m(service) < 0.1
    assert (out.rows["corrections"] == Corrections.SBAS).tolist() == [False] * 8 + [True] * 172
    assert is_bounded(out) and out.rows["vpl_m"][20] < out.rows["vpl_m"][0] / 3


def test_a_message_with_a_bad_crc_is_not_applied_where_an_intact_one_would_be():
    def run(crc):
        start = 18 + 12 * a_used_satellite()[1]
        return fly(edited(steady(320), [2], lambda f: altered(f, start, 12, lambda _: 800, crc)))

    damaged, intact = run(False), run(True)
    assert damaged.status["counters"]["sbas_bad_crc"] >= 1
    assert max(map(error_m, damaged.services.values())) < 0.1 and is_bounded(damaged)
    assert error_m(intact.services[319]) > 10.0 and events(intact, "sbas_misfit")
    assert np.isnan([intact.services[319].hpl_m, intact.services[319].vpl_m]).all()


def test_fast_corrections_of_another_mask_are_not_applied():
    out = fly(edited(steady(), [2, 3, 4], lambda f: altered(f, 16, 2, lambda iodp: iodp + 1)))
    assert (out.services[339].state, out.services[339].waiting) == ("waiting", Lack.MASK)
    assert not out.rows["corrections"][-20:].any() and is_bounded(out)


def test_corrections_go_with_the_ephemeris_of_their_issue_alone():
    held, *rest = steady(305)
    newer = held.records.copy()
    newer["iode"] = (newer["iode"] + 100) % 256
    newer["af0_s"] += 1e-8 * (newer["sat"] % 3)
    newer["sent_ns"] = peer.HOUR_START_NS + 200 * NS_PER_S
    alone = fly([Ephemerides(newer), *rest])
    assert alone.services[304].waiting == Lack.EPHEMERIS and not alone.rows["corrections"].any()
    both = fly([held, Ephemerides(newer), *rest])
    assert both.services[304].state == "approach" and error_m(both.services[304]) < 0.1


def test_silence_falls_back_in_steps_with_events_flags_and_levels_throughout():
    def heard(each):
        return not (isinstance(each, SbasFrame) and FROM_S < second(each.t_ns) < 345)

    out = fly(filter(heard, steady(365)))
    states = {t_s: out.services[t_s].state for t_s in (314, 315, 329, 344, 364)}
    assert list(states.values()) == ["approach", "en_route", "waiting", "waiting", "approach"]
    assert np.isnan(out.services[315].vpl_m) and out.services[315].hpl_m < 40.0
    assert "the last is of 2025-02-15 17:05:10" in out.services[344].waiting
    assert any("SBAS is lost" in each.message for each in events(out, "corrections"))
    warned = [each for each in events(out, "warning") if each.details["cause"] == "sbas"]
    assert second(warned[0].t_ns) == 315 and "gives no VPL" in warned[0].message
    assert is_bounded(out) and not out.rows["corrections"][29:45].any()


@pytest.mark.parametrize(
    ("kind", "life_s", "lack"),
    [
        (25, 240, Lack.LONG_TERM),
        (28, 240, Lack.COVARIANCE),
        (7, 240, Lack.DEGRADATION),
        (10, 240, Lack.DEGRADATION),
        (1, 600, Lack.MASK),
        (26, 600, Lack.GRID),
        (18, 1200, Lack.GRID_MASK),
    ],
)
def test_each_kind_of_data_expires(kind, life_s, lack):
    end_s = FROM_S + life_s + 40
    out = fly(edited(steady(end_s, 30), [kind], lambda frame: retyped(frame, NULL)))
    served_s = [t_s for t_s, service in out.services.items() if service.state == "approach"]
    assert FROM_S + life_s / 2 - 30 <= max(served_s) <= FROM_S + life_s
    assert lack in out.reports[-1].service.waiting and is_bounded(out)


def test_do_not_use_takes_a_satellite_out_of_the_node_until_it_is_lifted():
    sat, _ = a_used_satellite()
    out = fly(edited(steady(), [2], forbidding, end_s=322))
    (told,) = events(out, "do_not_use")
    assert told.details["source"] == f"G{sat:02d}" and second(told.t_ns) < FROM_S + 6
    uses = [use_of(out, sat, t_s) for t_s in (309, second(told.t_ns), 321, 339)]
    assert uses == [Use.USED, Use.DO_NOT_USE, Use.DO_NOT_USE, Use.USED]
    assert out.services[321].satellites == out.services[309].satellites - 1 and is_bounded(out)


def test_do_not_use_stands_when_the_service_is_lost():
    stream = edited(steady(345), [2], forbidding)
    out = fly(each for each in stream if kind_of(each) is None or second(each.t_ns) < 317)
    assert out.services[344].state == "waiting"
    assert use_of(out, a_used_satellite()[0], 344) == Use.DO_NOT_USE


def with_a_second_broadcast(first, other):
    for each, twin in zip(first, other, strict=True):
        yield from [replace(twin, sat=twin.sat + 1), each] if kind_of(each) is not None else [each]


def test_do_not_use_is_heeded_from_a_broadcast_that_is_not_in_use_unless_one_is_chosen():
    stream = list(with_a_second_broadcast(steady(320), edited(steady(320), [2], forbidding)))
    out, (sat, _) = fly(stream), a_used_satellite()
    assert out.services[319].details["prn"] == 137 and use_of(out, sat, 319) == Use.DO_NOT_USE
    assert out.services[319].satellites == out.services[309].satellites - 1
    assert use_of(fly(stream, prn=137), sat, 319) == Use.USED
    assert "there are some from 137, 138" in fly(stream, prn=120).services[319].waiting


def test_message_0_ends_a_broadcast_at_once_and_another_takes_over():
    unsafe = edited(steady(320), [2], lambda frame: retyped(frame, 0))
    first_s = next(second(each.t_ns) for each in unsafe if kind_of(each) == 0)
    out = fly(unsafe)
    assert out.services[first_s - 1].state == "approach" and is_bounded(out)
    assert "does not send message 0" in out.services[first_s].waiting
    relieved = fly(with_a_second_broadcast(unsafe, steady(320))).services[first_s]
    assert (relieved.state, relieved.details["prn"]) == ("approach", 138)
    tested = (out := fly(unsafe, test_mode=True)).services[319]
    assert out.rows["corrections"][0] and not out.rows["corrections"][-1] and is_bounded(out)
    assert tested.state == "test" and error_m(tested) < 0.1 and np.isnan(tested.hpl_m)


def test_frames_of_another_day_are_not_applied():
    def day_early(each):
        is_frame = isinstance(each, SbasFrame)
        return replace(each, t_ns=each.t_ns - 86_400 * NS_PER_S) if is_frame else each

    out = fly(map(day_early, steady(305)))
    assert "the last is of 2025-02-14" in out.services[304].waiting
    assert out.status["counters"]["sbas_of_another_time"] == 305


def test_a_level_over_its_limit_raises_a_warning():
    def thinned(each):
        if not isinstance(each, GnssEpoch) or second(each.t_receiver_ns) < FROM_S:
            return each
        return replace(each, observations=each.observations[:5])

    out = fly(map(thinned, steady(320)))
    assert out.services[319].vpl_m > out.services[319].val_m
    assert "sbas" in out.status["flags"]["warning"]
    (flag,) = (each for each in events(out, "warning") if each.details["cause"] == "sbas")
    assert second(flag.t_ns) == FROM_S and "is over the limit" in flag.message
