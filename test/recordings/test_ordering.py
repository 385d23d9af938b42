from hypothesis import given
from hypothesis import strategies as st

from lookahead.recordings.ordering import MAX_WAITING, in_stamp_order
from made_events import observed, odometry, ranged


def ranges(*times, name="ranges"):
    return [ranged(time, "a", 1.0, input=name) for time in times]


def ordered(events):
    return [event.time for event in in_stamp_order(events)]


def test_an_input_that_arrives_seconds_late_is_put_in_its_place_despite_a_wild_stamp():
    arrivals = []
    for tick in range(100):
        arrivals += [odometry(9e8 if tick == 50 else tick, 0, 0, 0, "odometry"), *ranges(tick - 20.5)]
    sound = [time for time in ordered(arrivals) if time < 9e8]
    assert sound == sorted(event.time for event in arrivals if event.time < 9e8)


def test_motion_goes_before_a_measurement_with_the_same_stamp():
    events = [*ranges(1.0), odometry(1.0, 0, 0, 0, "odometry")]
    assert list(in_stamp_order(events, ["odometry"])) == events[::-1]


def test_nothing_is_sorted_across_a_clock_that_went_back():
    assert ordered(ranges(*range(10), *range(10))) == [*range(10), *range(10)]


def test_a_zero_or_future_stamp_stays_where_it_arrived():
    for wild in (0, 1e9, 120):
        times = [100, 101, 102, wild, 103, 104, 105]
        assert ordered(ranges(*times)) == times


def test_counted_observations_keep_their_order_whatever_their_stamps():
    events = [observed([0.0], time=10.0 - k, k=k) for k in range(1, 5)]
    assert list(in_stamp_order(events)) == events


def test_a_stuck_clock_does_not_hold_the_whole_log_in_memory():
    source = iter(ranges(*[5.0] * 2 * MAX_WAITING))
    next(in_stamp_order(source))
    assert len(list(source)) > MAX_WAITING / 2


@given(st.lists(st.tuples(st.floats(), st.sampled_from("ab")), max_size=40))
def test_every_event_comes_out_once_whatever_the_stamps(stamps):
    events = [ranged(time, str(index), 1.0, input=name) for index, (time, name) in enumerate(stamps)]
    assert sorted(int(event.source) for event in in_stamp_order(events)) == list(range(len(events)))


@given(st.lists(st.floats(0, 0.9), max_size=60))
def test_any_jitter_under_a_second_is_sorted_out(delays):
    arrivals = sorted(range(len(delays)), key=lambda tick: tick / 10 + delays[tick])
    assert ordered(ranges(*(tick / 10 for tick in arrivals))) == [tick / 10 for tick in range(len(delays))]
