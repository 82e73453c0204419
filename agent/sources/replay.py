"""Recorded data through the pipeline on its own clock, for `replay` and `report`."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from agent.config.settings import Site
from agent.config.tables import StorageSettings
from agent.history.baselines import baseline_in
from agent.history.trend import array_trend
from agent.messages.event import AlarmEvent
from agent.messages.health import ArrayHealth
from agent.mqtt.publisher import Publisher
from agent.mqtt.readings import Pace
from agent.mqtt.security import check_files
from agent.pipeline import Pipeline
from agent.sources.files import DataFiles, Recording
from agent.store.batch import Batch
from agent.store.opening import own_state, read_state
from agent.store.reader import Reader
from agent.store.requests import save_baseline
from agent.store.store import Store
from agent.system.errors import JobError
from agent.system.locations import state_folder
from agent.system.output import remark
from models.evidence.timing import Moment

# A report covers all of its files, however old: these limits only keep it from filling the disk.
_KEEP_ALL = StorageSettings(max_megabytes=4000, verdict_days=1e6, sweep_days=1e6, event_days=1e6)


def replay_files(data: DataFiles, state: Path | None, on_event: Callable[[AlarmEvent], None]) -> int:
    """Replay into `state` or a scratch one, publish, and tell the trends. Return the number of verdicts."""
    with (
        data.read("Replaying", by_time=True) as recordings,
        nullcontext(state_folder(state)) if state else _scratch_folder() as folder,
        _publishing_store(data.site, folder, kept=state is not None) as (store, publisher),
    ):
        batch = Batch(data.site.storage, trend_only=not (state or publisher))
        if publisher:
            recordings = _paced(recordings, publisher, batch.size)
        counts = _feed(Pipeline(data.site, store, on_event, batch=batch), recordings, folder, state)
        trends = {name: trend for name in counts if (trend := array_trend(store, name))}
        remark(*(f"{name}: {trend.text}" for name, trend in trends.items()))
        store.set_arrays(
            {
                name: ArrayHealth(baseline="in_use" if store.baseline(name) else "none", trend=trend)
                for name, trend in trends.items()
            }
        )
    return counts.total()


@contextmanager
def replayed_history(
    site: Site, recordings: Iterator[Recording], state: Path | None, warn: Callable[[str], None]
) -> Iterator[Reader]:
    """Yield the history of recordings in order of time, with the baselines of `state`. Nothing is kept."""
    site = replace(site, mqtt=None, storage=_KEEP_ALL)
    with _scratch_folder() as folder:
        with own_state(folder, site) as store:
            _feed(Pipeline(site, store, batch=Batch(site.storage)), recordings, folder, state, warn)
        reader, disk = read_state(folder), folder.parent
        if reader.overview().dropped.history:
            warn(f"Verdicts are missing, since {disk} could not hold them; TMPDIR names another place.")
        yield reader


def _feed(
    pipeline: Pipeline,
    recordings: Iterator[Recording],
    folder: Path,
    state: Path | None,
    warn: Callable[[str], None] = lambda _: None,
) -> Counter[str]:
    """Run recordings through the pipeline on their own clock, and return how many each array had.

    Unless the pipeline's `folder` is `state` itself, each array's baseline is first copied from there.
    """
    counts: Counter[str] = Counter()
    latest: dict[str, datetime] = {}
    for recording in recordings:
        array, time = recording.array, recording.record.time
        previous = latest.get(array.name)
        if previous is None and folder != state and (baseline := baseline_in(state, array)):
            save_baseline(folder, array.name, baseline.to_json())
        if time is None:
            warn("Some measurements have no time: they are shown as made now, one interval apart.")
            time = previous + timedelta(seconds=array.interval) if previous else datetime.now(UTC)
        latest[array.name] = time
        counts[array.name] += 1
        moment, record = Moment(time, time.timestamp()), recording.record
        pipeline.take(
            array.name, moment, recording.measurement, recording.measured, record.curve, record.file
        )
    pipeline.save()
    return counts


def _paced(recordings: Iterator[Recording], publisher: Publisher, stride: int) -> Iterator[Recording]:
    """Let a working broker catch up now and then, or a long replay would overflow the outbox."""
    for number, recording in enumerate(recordings, 1):
        yield recording
        if number % stride == 0 and not publisher.problem:
            publisher.flush()


@contextmanager
def _scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="ivwatch-") as scratch:
        yield Path(scratch)


@contextmanager
def _publishing_store(site: Site, folder: Path, kept: bool) -> Iterator[tuple[Store, Publisher | None]]:
    """Yield the store, and afterwards wait until the broker, if there is one, has all that was put in it."""
    if site.mqtt:
        check_files(site.mqtt)
    with own_state(folder, site, purpose="replay") as store, ExitStack() as stack:
        if site.mqtt is None:
            yield store, None
            return
        # With the daemon's own client id, the two would evict each other from the broker.
        own_id = site.mqtt.client_id and f"{site.mqtt.client_id}-replay"
        mqtt = site.mqtt.model_copy(update={"client_id": own_id})
        paces = {name: Pace.of(array) for name, array in site.arrays.items()}
        publisher = Publisher(mqtt, store, paces, list(site.devices), replay=True)
        remark(f"Publishing to {mqtt.address} as {site.name}, since {site.path} has an [mqtt] table.")
        publisher.start()
        stack.callback(publisher.stop)
        yield store, publisher
        delivered = publisher.flush()
        if publisher.guest:
            remark("The site's daemon is online, so nothing was retained on the broker.")
        if delivered:
            return
        cause = publisher.problem or "no answer"
        problem = f"the broker at {site.mqtt.address} has not taken every message: {cause}"
        if not kept:
            raise JobError(f"{problem}. With --state they would be kept for the next run")
        remark(f"Warning: {problem}. They wait in {folder} for the next run or replay.")
