from datetime import UTC, datetime

import numpy as np
import pytest

from agent.sources.files import FileDefaults, recordings
from drivers.files.records import DataFileError, Record
from tests.support.sites import array_table, make_site


def point(array, volts, minute=0, irradiance=800.0):
    time = datetime(2026, 6, 1, 12, minute, tzinfo=UTC)
    return Record(np.array([volts]), np.array([8.0]), "data.csv, line 2", time, irradiance, array=array)


@pytest.fixture
def site(tmp_path):
    return make_site(tmp_path, *map(array_table, "abc"), array_table("long", modules_per_string=4))


def sister_volts(records, site, selection=None, warn=print):
    found = recordings(records, site, selection or FileDefaults(), warn)
    return [[sister.voltage for sister in recording.measurement.sisters] for recording in found]


def test_sisters_share_time_and_light_and_are_scaled_to_each_others_length(site):
    records = [
        point("a", 1),
        point("long", 2),
        point("b", 3),
        point("c", 4, irradiance=500.0),
        point("a", 5, 1),
    ]
    assert sister_volts(records, site) == [[1.5, 3], [1.333, 4], [1.5, 1], [], []]


def test_a_chosen_array_keeps_the_sisters_that_are_left_out(site):
    records = [point("a", 1), point("b", np.nan), point("c", 3), point("unknown", 4)]
    assert sister_volts(records, site, FileDefaults(site.arrays["a"])) == [[3]]


def test_rows_that_no_array_of_the_site_could_take_are_told_of(site):
    told = []
    sister_volts(
        [point("a", 1), point("b", 2), point("A", 3)], site, FileDefaults(site.arrays["a"]), told.append
    )
    assert told == [f"passed over the rows of arrays that {site.path} does not have: A"]


def test_an_unknown_array_is_refused_with_its_place(site):
    with pytest.raises(DataFileError, match=r"line 2: .* no array 'lnog'; did you mean \"long\""):
        sister_volts([point("lnog", 1)], site)


def test_choosing_an_array_that_the_files_lack_is_not_a_silent_success(site):
    with pytest.raises(DataFileError, match="never says 'a', only b"):
        sister_volts([point("b", 1)], site, FileDefaults(site.arrays["a"]))
