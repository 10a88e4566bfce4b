import numpy as np

from quarterhour.pipelines.stream.publish.watermark import SourceClock
from quarterhour.schemas.clock import HOUR, MINUTE

NOON = 1_628_769_600_000


def hear(clock, **minutes_after_noon):
    times = NOON + MINUTE * np.array(list(minutes_after_noon.values()))
    clock.observe(list(minutes_after_noon), np.arange(len(times)), times, longest_step=HOUR)
    return (clock.time - NOON) / MINUTE


def test_the_latest_time_less_the_lateness_closes_whole_intervals():
    clock = SourceClock()
    assert hear(clock, a=5, b=31, c=20) == 31
    assert [clock.closable_until(late * MINUTE) for late in (1, 2)] == [NOON + 30 * MINUTE, NOON + 15 * MINUTE]


def test_one_fast_clock_closes_nothing():
    clock = SourceClock()
    hear(clock, a=0, b=1, c=2)
    assert [hear(clock, c=600), hear(clock, c=615), hear(clock, a=15, c=630)] == [2, 2, 15]


def test_a_second_device_makes_a_jump_believable():
    clock = SourceClock()
    hear(clock, a=0, b=1, c=2)
    assert [hear(clock, c=600), hear(clock, a=590)] == [2, 590]


def test_a_lone_device_is_its_own_clock():
    clock = SourceClock()
    assert [hear(clock, a=0), hear(clock, a=600)] == [0, 600]


def test_an_idle_clock_moves_with_the_wall_clock_but_never_past_it():
    clock = SourceClock()
    hear(clock, a=0)
    clock.advance_while_idle(10 * MINUTE, now=NOON + HOUR)
    assert clock.time == NOON + 10 * MINUTE
    clock.advance_while_idle(5 * HOUR, now=NOON + HOUR)
    assert clock.time == NOON + HOUR
