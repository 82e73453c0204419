"""The size of the report, and the time of each inspection command, on a long history and on a wide one.

Run as `python -m benchmarks.report`. Times are processor time, and are set against the least that a report
must do: reading every stored verdict once. A few real diagnoses are stored again and again under new times.
"""

import resource
import time
from datetime import timedelta

from agent.alarms.book import AlarmBook
from agent.alarms.rules import follow_array
from agent.config.tables import StorageSettings
from agent.messages.verdict import Verdict
from agent.store.documents import Documents
from agent.store.reader import Reader
from agent.store.store import Store
from models.diagnosis.types import Measurement
from models.evidence.monitor import Monitor
from models.evidence.timing import Moment
from models.physics.array import simulate
from models.physics.faults import HEALTHY, Faults, Shade
from tests.support.history import FIRST_DAY
from tests.support.sites import array_table, ivwatch, make_site
from tests.support.trials import scratch

STATES = (HEALTHY, Faults(shades=(Shade(1.0, 0.6),)), Faults(open_strings=1), Faults(series_ohms=1.5))
KEEP = StorageSettings(max_megabytes=2000, verdict_days=10_000)


def fill(folder, arrays, days, minutes):
    """Each array has a fault for a day in every nine, and is measured for twelve hours a day."""
    site = make_site(folder, *(array_table(f"string-{number}") for number in range(arrays)))
    first = site.arrays["string-0"]
    curves = [simulate(first.array, 800.0, 40.0, faults, 60) for faults in STATES]
    sweeps = [Measurement(curve.voltage, curve.current, 800.0, 40.0) for curve in curves]
    diagnoses = [first.diagnoser().diagnose(sweep) for sweep in sweeps]
    documents = Documents({})
    book, monitors = AlarmBook(documents.alarms), {name: Monitor(first.diagnoser()) for name in site.arrays}
    with Store(folder / "state", site.name, KEEP) as store:
        for day in range(days):
            for minute in range(6 * 60, 18 * 60, minutes):
                now = FIRST_DAY + timedelta(days=day, minutes=minute)
                for number, array in enumerate(site.arrays.values()):
                    turn, rest = divmod(day + number, 9)
                    state = 0 if rest else 1 + turn % 3
                    monitor, moment = monitors[array.name], Moment(now, now.timestamp())
                    before = monitor.memory
                    monitor.conclude(diagnoses[state], moment)
                    documents.arrays[array.name] = memory = monitor.memory
                    changes = follow_array(book, array, before, memory, moment, site.alarms)
                    verdict = Verdict.of(site.name, array.name, now, diagnoses[state])
                    store.record(verdict, sweeps[state], changes, documents.take_changes())


def processor_time(folder, *arguments):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    ivwatch(folder, *arguments, "--state", "state")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def trial(folder, arrays, days, minutes):
    fill(folder, arrays, days, minutes)
    reader, start = Reader(folder / "state"), time.process_time()
    count = sum(1 for _ in reader.verdicts())
    reading = time.process_time() - start
    print(f"{arrays} arrays, {days} days: {count:,} verdicts, {len(list(reader.episodes())):,} alarms")
    print(f"  reading every verdict: {reading:.1f} s")
    for command in (["status"], ["alarms"], ["log", "--last", "20"], ["report", "--output", "report.html"]):
        seconds = processor_time(folder, *command)
        print(f"  {command[0]}: {seconds:.1f} s, {seconds / reading:.1f} times that")
    print(f"  the page: {(folder / 'report.html').stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    for shape in ((2, 5 * 365, 15), (300, 14, 15)):
        with scratch() as scratch_folder:
            trial(scratch_folder, *shape)
