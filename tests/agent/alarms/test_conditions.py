"""From the plant model's conditions to alarms."""

from datetime import UTC, datetime

import pytest

from agent.alarms.book import AlarmBook
from agent.alarms.conditions import follow_conditions
from agent.store.documents import Documents
from models.diagnosis.types import Finding
from models.evidence.memory import ArrayMemory
from models.plant.memory import Condition
from tests.support.sites import array_table, make_site


@pytest.mark.parametrize(("later", "events"), [(0.135, []), (0.145, ["raised"])])
def test_a_loss_that_has_grown_by_two_fifths_is_raised_again(tmp_path, later, events):
    [array], book = make_site(tmp_path, array_table()).arrays.values(), AlarmBook(Documents({}).alarms)

    def losing(share, day):
        finding = Finding("low_current", 1.0, {"fraction": share})
        found = {"low_current": Condition("low_current", 0.0, "soiling", share, None, finding, "sisters")}
        time = datetime(2026, 6, day, tzinfo=UTC)
        return [each.event for each in follow_conditions(book, array, found, {}, ArrayMemory(), time)]

    assert losing(0.1, 1) == ["raised"]
    assert losing(later, 2) == events
