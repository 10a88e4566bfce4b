import numpy as np

from quarterhour.pipelines.stream.publish.watermark import SourceClock
from quarterhour.schemas.clock import HOUR, MINUTE

NOON = 1_628_769_600_000


def hear(clock, **minutes_after_noon):
    """Give the clock one record from each named device, and return the clock's time in minutes after noon."""
    times = NOON + MINUTE * np.array(list(minutes_after_noon.values()))
    clock.observe(list(minutes_after_noon), np.arange(len(times)), times, longest_step=HOUR)
    return (clock.time - NOON) / MINUTE


def test_the_latest_time_less_the_lateness_closes_whole_intervals():
    clock = SourceClock()
    assert hear(clock, a=5, b=31, c=20) == 31
    assert clock.closable_until(lateness=MINUTE) == NOON + 30 * MINUTE
    assert clock.closable_until(lateness=2 * MINUTE) == NOON + 15 * MINUTE


def test_one_fast_clock_closes_nothing():
    clock = SourceClock()
    hear(clock, a=0, b=1, c=2)
    assert hear(clock, c=600) == 2
    assert hear(clock, c=615) == 2
    assert hear(clock, a=15, c=630) == 15


def test_a_second_device_makes_a_jump_believable():
    clock = SourceClock()
    hear(clock, a=0, b=1, c=2)
    assert hear(clock, c=600) == 2
    assert hear(clock, a=590) == 590


def test_a_lone_device_is_its_own_clock():
    clock = SourceClock()
    assert hear(clock, a=0) == 0
    assert hear(clock, a=600) == 600


def test_a_device_that_goes_on_alone_moves_the_clock_by_steps_of_up_to_the_limit():
    clock = SourceClock()
    hear(clock, a=0, b=0, c=0)
    times = NOON + MINUTE * np.array([50, 100, 300])
    clock.observe(["a"], np.zeros(3, int), times, longest_step=HOUR)
    assert clock.time == NOON + 100 * MINUTE


def test_an_idle_clock_moves_with_the_wall_clock_but_never_past_it():
    clock = SourceClock()
    hear(clock, a=0)
    clock.advance_while_idle(10 * MINUTE, now=NOON + HOUR)
    assert clock.time == NOON + 10 * MINUTE
    clock.advance_while_idle(5 * HOUR, now=NOON + HOUR)
    assert clock.time == NOON + HOUR
