from datetime import UTC, datetime

import numpy as np

from drivers.files.chronology import in_time_order
from drivers.files.records import Record


def test_equal_times_keep_their_order_and_a_record_with_none_follows_the_one_before():
    hours = {"a": None, "b": 12, "c": None, "d": 9, "e": 12, "f": 9}
    records = [
        Record(np.ones(1), np.ones(1), place, hour and datetime(2026, 6, 1, hour, tzinfo=UTC))
        for place, hour in hours.items()
    ]
    shares = []
    assert "".join(record.place for record in in_time_order(records, shares.append)) == "adfbce"
    assert shares == [count / 6 for count in range(1, 7)]
