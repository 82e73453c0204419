"""A year of days and nights with array and device faults, through the real daemon on a simulated clock.

Run as `python -m benchmarks.year`. One array is swept every five minutes and published to Mosquitto. The
devices are functions, since a wire cannot be sped up.
"""

from collections import deque

import structlog

from agent.store.reader import Reader
from models.physics.faults import HEALTHY
from tests.support.mosquitto import Mosquitto
from tests.support.plant import OPEN
from tests.support.simulation import DAY, DEVICES, SENSED, SimulatedStation, story
from tests.support.sites import array_table, make_site, table
from tests.support.trials import bytes_written, mqtt_table, open_files, resident_mib, scratch

EACH_WEEK = [
    (event, *alarm)
    for alarm in (("east", "open_string"), ("tracer", "device_offline"), ("pt100", "device_offline"))
    for event in ("raised", "cleared")
]


class Weeks(SimulatedStation):
    """Each week has an open string, a dead tracer, and a meter that is dead through a night."""

    def __init__(self):
        super().__init__()
        self.sweep_times = deque(maxlen=1)

    def _between(self, first, last):
        return first <= self.seconds / DAY % 7 < last

    def faults(self, device, channel):
        return OPEN if self._between(1.45, 1.55) else HEALTHY

    def silent(self, device):
        return {"tracer": self._between(3.4, 3.6), "pt100": self._between(4.6, 5.4)}.get(device, False)


def trial(folder, weeks, megabytes, interval=300):
    station, state = Weeks(), folder / "state"
    days, lines = {}, []

    def note_line(_logger, level, entry):
        if level != "debug":
            lines.append((station.seconds, entry["event"]))
        raise structlog.DropEvent

    def note_day(_verdict):
        size = sum(path.stat().st_size for path in state.iterdir())
        assert size <= megabytes * 1e6
        if (day := station.seconds // DAY) not in days:
            days[day] = (resident_mib(), open_files(), bytes_written(), size)

    structlog.configure(processors=[note_line])
    try:
        with Mosquitto(folder) as broker:
            tables = (
                array_table(tracer="tracer", interval=interval, **SENSED),
                table("storage", max_megabytes=megabytes),
            )
            site = make_site(folder, DEVICES, *tables, mqtt_table(broker.port))
            events = station.run(site, state, 7 * weeks * DAY, note_day)
    finally:
        structlog.reset_defaults()
    assert story(events) == EACH_WEEK * weeks
    assert Reader(state).overview().backlog.events == 0
    # The first fifth fills caches and, nearly, the database.
    memory, files, written, sizes = zip(*list(days.values())[len(days) // 5 :], strict=True)
    after_start = [(seconds, event) for seconds, event in lines if DAY / 4 < seconds < 7 * weeks * DAY]
    return {
        "events": len(events),
        "MiB": [round(memory[0], 1), round(max(memory), 1)],
        "open files": [files[0], max(files)],
        "largest state MB": round(max(sizes) / 1e6, 2),
        "MB written a day": round((written[-1] - written[0]) / (len(written) - 1) / 1e6, 2),
        "log lines a day": round(len(after_start) / 7 / weeks, 1),
        "log lines at night": [
            event for seconds, event in after_start if not 0.25 < seconds / DAY % 1 < 0.75
        ],
    }


if __name__ == "__main__":
    with scratch() as scratch_folder:
        print("53 weeks, with a limit of 10 MB:", trial(scratch_folder, 53, 10))
