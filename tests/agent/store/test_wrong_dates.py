import pytest

from agent.store.reader import Reader
from agent.store.store import Store
from tests.support.records import alternating, verdict

DAY = 86400
YEAR = 365 * DAY


@pytest.mark.parametrize("wrong", [[36 * YEAR] * 5, [36 * YEAR, 50 * YEAR, 50 * YEAR + 2 * DAY]])
def test_a_few_rows_from_the_far_future_age_nothing(tmp_path, wrong):
    times = [day * DAY for day in range(5)] + wrong + [5 * DAY]
    with Store(tmp_path, "roof") as store:
        store.record(changes=alternating(4))
        for seconds in times:
            store.record(verdict(seconds=seconds))
    assert len(list(Reader(tmp_path).verdicts())) == len(times)
    assert len(list(Reader(tmp_path).events())) == 4
