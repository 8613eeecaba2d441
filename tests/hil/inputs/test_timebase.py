import numpy as np

from fusion.earth.time import NS_PER_S, WEEK_NS, WEEK_S, from_week
from fusion.measurements import OBSERVATION_DTYPE, BaroSamples, Clock, GnssEpoch
from hil.inputs.timebase import MAX_HELD_SAMPLES, TimeBase


def epoch(week, tow_s):
    return GnssEpoch(from_week(week, tow_s), np.zeros(0, OBSERVATION_DTYPE))


def samples(*tow_s):
    return BaroSamples(np.array(tow_s) * NS_PER_S, np.ones(len(tow_s)), Clock.TIME_OF_WEEK)


def test_samples_wait_for_the_first_epoch_and_go_before_it():
    timebase, first = TimeBase(), epoch(2300, 1)
    assert timebase.convert(samples(WEEK_S - 1, 0)) == []
    placed, last = timebase.convert(first)
    assert last is first
    assert placed.clock is Clock.GPS
    assert placed.t_ns.tolist() == [2300 * WEEK_NS - NS_PER_S, 2300 * WEEK_NS]


def test_only_the_newest_samples_are_held_and_the_rest_are_counted():
    timebase = TimeBase()
    for start in range(0, 9000, 1000):
        timebase.convert(samples(*range(start, start + 1000)))
    held = np.concatenate([run.t_ns for run in timebase.convert(epoch(0, 9000))[:-1]])
    assert (held // NS_PER_S).tolist() == list(range(9000 - MAX_HELD_SAMPLES, 9000))
    assert (timebase.held, timebase.dropped) == (0, 9000 - MAX_HELD_SAMPLES)


def test_one_epoch_in_another_week_moves_nothing_but_two_do():
    timebase, weeks = TimeBase(), []
    for tow_s, week in enumerate([2300, 1276, 2300, 2100, 2100]):
        timebase.convert(epoch(week, tow_s))
        weeks.append(timebase.convert(samples(tow_s))[0].t_ns[0] // WEEK_NS)
    assert weeks == [2300, 2300, 2300, 2300, 2100]
