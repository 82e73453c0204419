"""`ivwatch replay`."""

import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from agent.cli.diagnose import baseline_from
from agent.cli.options import ArrayName, Config, Json, Output, State, site_from, state_folder
from agent.cli.output import open_output, remark, write_json
from agent.cli.reading import FileFlags, Files, read_files, takes_file_flags
from agent.system.errors import JobError

if TYPE_CHECKING:
    from agent.config.settings import Site
    from agent.pipeline import Pipeline
    from agent.sources.files import Recording
    from agent.store.store import Store


@takes_file_flags
def replay(
    files: Files,
    config: Config = None,
    state: State = None,
    array: ArrayName = None,
    output: Output = None,
    json: Json = False,
    *,
    flags: FileFlags,
) -> None:
    """Run recorded data through verdicts, alarms, store and MQTT, and print the alarm events.

    Delays run on the data's own clock, in whatever order the rows and files come. Without --state, the
    replay uses the default state's baselines, starts with no alarm and keeps nothing, so the daemon's
    history is safe. It publishes if the site file has an [mqtt] table.

    Example: ivwatch replay --config site.toml --array east --state ./trial march.csv.gz
    """
    from agent.messages.event import AlarmEvent
    from agent.pipeline import Pipeline
    from agent.views.lines import write_event

    site = site_from(config)
    tally: Counter[str] = Counter()
    with (
        open_output(output, [*files, site.path]) as out,
        read_files(files, site, array, flags, "Replaying", by_time=True) as recordings,
        _own_or_scratch(state) as folder,
        _publishing_store(site, folder, kept=state is not None) as store,
    ):

        def show(event: AlarmEvent) -> None:
            tally[event.event] += 1
            # The progress bar has replaced sys.stdout with one that prints above it.
            (write_json if json else write_event)(sys.stdout if out.isatty() else out, event)

        counts = feed(
            Pipeline(site, store, show), recordings if state else with_baselines(recordings, None, folder)
        )
        _tell_trends(store, counts)
        if not json:
            remark(
                f"{counts.total()} verdicts; {tally['raised']} alarms raised and {tally['cleared']} cleared."
            )


def feed(pipeline: "Pipeline", recordings: Iterator["Recording"]) -> Counter[str]:
    """Run recordings through the pipeline on their own clock, and return how many each array had."""
    from models.evidence.timing import Moment

    counts: Counter[str] = Counter()
    latest: dict[str, datetime] = {}
    for recording in recordings:
        array, time = recording.array, recording.record.time
        previous = latest.get(array.name)
        if time is None:
            time = previous + timedelta(seconds=array.interval) if previous else datetime.now(UTC)
        latest[array.name] = time
        counts[array.name] += 1
        pipeline.take(array.name, Moment(time, time.timestamp()), recording.measurement, recording.measured)
    return counts


def with_baselines(
    recordings: Iterator["Recording"], state: Path | None, scratch: Path
) -> Iterator["Recording"]:
    """Copy each array's baseline from the state to a scratch one, ahead of its first recording."""
    from agent.store.requests import save_baseline

    met: set[str] = set()
    for recording in recordings:
        array = recording.array
        if array.name not in met and (baseline := baseline_from(state, array)):
            save_baseline(scratch, array.name, baseline.to_json())
        met.add(array.name)
        yield recording


def _tell_trends(store: "Store", arrays: Counter[str]) -> None:
    from agent.history.trend import array_trend

    for name in arrays:
        if trend := array_trend(store, name):
            remark(f"{name}: {trend.sentence()}")


@contextmanager
def _own_or_scratch(state: Path | None) -> Iterator[Path]:
    if state:
        yield state_folder(state)
    else:
        with tempfile.TemporaryDirectory(prefix="ivwatch-") as scratch:
            yield Path(scratch)


@contextmanager
def _publishing_store(site: "Site", folder: Path, kept: bool) -> Iterator["Store"]:
    """Yield the store, and afterwards wait until the broker, if there is one, has all that was put in it."""
    from agent.store.store import Store

    with ExitStack() as stack:
        if site.mqtt is None:
            yield stack.enter_context(Store(folder, site.name, site.storage))
            return
        from agent.mqtt.publisher import Publisher
        from agent.mqtt.security import check_files

        check_files(site.mqtt)
        store = stack.enter_context(Store(folder, site.name, site.storage, publishing=True))
        # With the daemon's own client id, the two would evict each other from the broker.
        own_id = site.mqtt.client_id and f"{site.mqtt.client_id}-replay"
        mqtt = site.mqtt.model_copy(update={"client_id": own_id})
        publisher = Publisher(mqtt, store, list(site.arrays), list(site.devices))
        publisher.start()
        stack.callback(publisher.stop)
        yield store
        if publisher.flush():
            return
        cause = publisher.problem or "no answer"
        problem = f"the broker at {site.mqtt.address} has not taken every message: {cause}"
        if not kept:
            raise JobError(f"{problem}. With --state they would be kept for the next run")
        remark(f"Warning: {problem}. They wait in {folder} for the next run or replay.")
