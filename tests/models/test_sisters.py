"""Who is whose sister."""

import pytest

from models.diagnosis.sisters import family_of, is_same_light, sisters_at_once, sisters_in_turn


def in_turn(place, times, has_sensors=False, unusable=()):
    return sisters_in_turn(place, times, lambda other: other not in (place, *unusable), has_sensors)


def test_a_plane_counts_before_any_other_sign_of_the_same_light():
    signs = {"a": ("south", 800), "b": ("south", 500), "c": (None, 800), "d": (None, 800)}
    signs |= {"e": (None, None), "f": (None, None)}
    found = sisters_at_once({name: family_of(*sign) for name, sign in signs.items()})
    assert found == {"a": ["b"], "b": ["a"], "c": ["d"], "d": ["c"]}


@pytest.mark.parametrize("index", [0, 3, 250, 499])
def test_a_large_family_gives_each_a_few_neighbours_the_nearest_first(index):
    found = sisters_at_once(dict.fromkeys(range(500), 800.0))[index]
    assert (len(set(found)), index in found, abs(found[0] - index)) == (8, False, 1)


def test_sweeps_of_the_same_moment_serve_alone_unless_none_is_usable():
    times = [0.0, 60.0, 60.0, 120.0]
    assert in_turn(1, times) == [2]
    assert in_turn(1, times, unusable=[2]) == [0, 3]


@pytest.mark.parametrize(("place", "first"), [(0, 0), (20, 14), (39, 27)])
def test_strings_that_are_swept_in_turn_have_the_twelve_nearest(place, first):
    expected = [other for other in range(first, first + 13) if other != place]
    assert in_turn(place, [60.0 * number for number in range(40)]) == expected
    assert in_turn(place, [None] * 40) == expected


def test_only_sensors_make_sisters_of_sweeps_that_are_over_half_an_hour_apart():
    times = [199.0, 200.0, 2000.0, 3800.0, 3801.0]
    assert in_turn(2, times) == [1, 3]
    assert in_turn(2, times, has_sensors=True) == [0, 1, 3, 4]


def test_sensors_must_agree_within_three_percent():
    assert [is_same_light(1000.0, other) for other in (971.0, 969.0, None)] == [True, False, True]
