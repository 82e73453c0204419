import numpy as np
import pytest

from agent.config.names import check_name
from agent.system import clock
from agent.system.text import encode


@pytest.mark.parametrize("name", ["roof", "Dach-Süd", "row 2.1", "x" * 64])
def test_ordinary_names_pass(name):
    assert check_name(name) == name


@pytest.mark.parametrize(
    "name", ["", "a/b", "a+", "#", "$SYS", "a\n", "a\0", " a", "a ", "..", "a:1", "x" * 65]
)
def test_a_name_that_would_change_a_topic_is_refused(name):
    with pytest.raises(ValueError, match="MQTT topic"):
        check_name(name)


def test_json_is_strict():
    assert (
        encode({"a": [np.nan, np.float32("inf"), np.int64(2)], "b": np.ones(1)})
        == '{"a":[null,null,2],"b":[1.0]}'
    )


@pytest.mark.parametrize(
    ("error", "flag", "trusted"), [(5000, False, True), (16_000_000, False, False), (16_000_000, True, True)]
)
def test_the_clock_is_trusted_once_a_time_service_has_set_it(tmp_path, monkeypatch, error, flag, trusted):
    class Kernel:
        def adjtimex(self, state):
            state._obj.maxerror = error
            return 0

    monkeypatch.setattr(clock, "_LIBC", Kernel())
    monkeypatch.setattr(clock, "_TIMESYNCD_FLAG", tmp_path if flag else tmp_path / "absent")
    assert clock.is_synchronised() is trusted
