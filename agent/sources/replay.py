"""Recorded data through the pipeline on its own clock, for `replay`, `report` and `energy`."""

import gc
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from agent.config.settings import ArraySettings, Site
from agent.config.tables import StorageSettings
from agent.history.baselines import baseline_in, baselined
from agent.history.energy import stored_watch
from agent.messages.event import AlarmEvent
from agent.messages.health import ArrayHealth
from agent.mqtt.home_assistant import Pace
from agent.mqtt.publisher import Publisher
from agent.pipeline import Pipeline, PointBatch
from agent.sources.files import DataFiles, LogBlock, Recording
from agent.store.history import Batch, Kept
from agent.store.opening import own_state, read_state
from agent.store.reader import Reader
from agent.store.requests import save_baseline
from agent.store.store import Store
from agent.system.errors import JobError, UsageError
from agent.system.locations import state_folder
from agent.system.output import remark, remarks_to
from agent.system.times import in_zone
from drivers.files.records import DataFileError
from models.evidence.timing import Moment
from models.kinds import SENSORS
from models.plant.points import Flag, Points
from models.plant.watch import PlantWatch

# A report covers all of its files, however old: these limits only keep it from filling the disk.
_KEEP_ALL = StorageSettings(max_megabytes=4000, verdict_days=1e6, sweep_days=1e6, event_days=1e6)


def replay_files(data: DataFiles, state: Path | None, on_event: Callable[[AlarmEvent], None]) -> int:
    """Replay into `state` or a scratch one, publish, and tell the trends. Return the number of verdicts."""
    with (
        data.read_history("Replaying") as history,
        nullcontext(state_folder(state)) if state else _scratch_folder() as folder,
        _publishing_store(data.site, folder, kept=state is not None) as (store, publisher),
    ):
        batch = Batch(data.site.storage, "all" if state or publisher else "none")
        feeder = _Feeder(data, store, folder, state, batch, on_event)
        for count in feeder.feed(history):
            # Let a working broker catch up now and then, or a long replay would overflow the outbox.
            if publisher and not publisher.problem and count:
                publisher.flush()
        if publisher and (spans := feeder.pipeline.watch.spans()):
            last = datetime.fromtimestamp(3600 * max(last for _, last in spans.values()), UTC)
            feeder.pipeline.publish_account(in_zone(last).date() - timedelta(1))
        if feeder.older:
            remark(
                f"{feeder.older:,} operating points are no later than what {folder} holds of their arrays. "
                "They have filled any gaps in its record of energy, and are not judged again."
            )
        trends = {name: trend for name in data.site.arrays if (trend := feeder.pipeline.trend(name))}
        remark(*(f"{name}: {trend.text}" for name, trend in trends.items()))
        store.set_arrays(
            {
                name: ArrayHealth(baseline="in_use" if store.baseline(name) else "none", trend=trend)
                for name, trend in trends.items()
            }
        )
    return feeder.judged


@contextmanager
def watch_of(data: DataFiles, state: Path | None) -> Iterator[PlantWatch]:
    """Yield the plant model of the files, judged as `replay` would and not kept; or of the state."""
    if data.paths:
        with replayed_files(data, "Reading", state, remark, "none") as (reader, _):
            yield stored_watch(reader, data.site)
        return
    reader = read_state(state)
    if (stored := reader.overview().site) not in (None, data.site.name):
        raise UsageError(f"{data.site.path} is of site {data.site.name!r}, and the state of {stored!r}")
    yield stored_watch(reader, data.site)


@contextmanager
def replayed_files(
    data: DataFiles, label: str, state: Path | None, warn: Callable[[str], None], kept: Kept
) -> Iterator[tuple[Reader, int]]:
    """As `replayed_history`, but where --array only chooses among the files' arrays, its sisters run too."""
    with ExitStack() as stack:

        def replay(files: DataFiles, tell: Callable[[str], None]) -> tuple[Reader, int]:
            with files.read_history(label) as history:
                return stack.enter_context(replayed_history(files, history, state, tell, kept))

        found = None
        if data.defaults.array and len(data.site.arrays) > 1:
            # This fails if the files name no arrays, or some that the site lacks. So it is quiet until done.
            remarks: list[str] = []
            warnings: list[str] = []
            with suppress(DataFileError, UsageError), remarks_to(remarks.append):
                found = replay(replace(data, defaults=replace(data.defaults, array=None)), warnings.append)
            if found:
                remark(*remarks)
                for warning in warnings:
                    warn(warning)
        yield found or replay(data, warn)


@contextmanager
def replayed_history(
    data: DataFiles,
    history: Iterable[Recording | LogBlock],
    state: Path | None,
    warn: Callable[[str], None],
    kept: Kept,
) -> Iterator[tuple[Reader, int]]:
    """Yield a scratch store that `history` was replayed into, and the count of its verdicts.

    The baselines are those of `state`, which is not changed. `kept` says which verdicts are stored.
    """
    data = replace(data, site=replace(data.site, mqtt=None, storage=_KEEP_ALL))
    with _scratch_folder() as folder:
        with own_state(folder, data.site) as store:
            feeder = _Feeder(data, store, folder, state, Batch(_KEEP_ALL, kept), warn=warn)
            deque(feeder.feed(history), 0)
        reader, disk = read_state(folder), folder.parent
        if reader.overview().dropped.history:
            warn(f"Verdicts are missing, since {disk} could not hold them; TMPDIR names another place.")
        yield reader, feeder.judged


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """A batch holds thousands of tuples, and searching them for cycles would take a tenth of the time."""
    usual = gc.get_threshold()
    gc.set_threshold(50_000, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


class _Feeder:
    """Runs recorded data through a pipeline on its own clock."""

    def __init__(
        self,
        data: DataFiles,
        store: Store,
        folder: Path,
        state: Path | None,
        batch: Batch,
        on_event: Callable[[AlarmEvent], None] = lambda _: None,
        warn: Callable[[str], None] = lambda _: None,
    ) -> None:
        """Unless the store's `folder` is `state` itself, the baselines are first copied from there."""
        site, only = data.site, data.defaults.array
        if folder != state:
            for array in baselined(state, [only] if only else site.arrays.values()):
                if baseline := baseline_in(state, array):
                    save_baseline(folder, array.name, baseline.to_json())
        self.pipeline = Pipeline(site, store, on_event, batch=batch)
        self.pipeline.watch_only([only.name] if only else None)
        self.judged = self.older = 0
        self._size, self._warn = batch.size, warn
        self._assumed = {
            each: value for each in SENSORS if (value := getattr(data.defaults, each)) is not None
        }
        self._latest: dict[str, float] = {}
        self._untimed = False

    def feed(self, history: Iterable[Recording | LogBlock]) -> Iterator[bool]:
        """Yield after each part whether about a batch of verdicts has been made since the last yes."""
        told = 0
        with _seldom_collecting():
            for item in history:
                for count in self._take_log(item) if isinstance(item, LogBlock) else self._take_sweep(item):
                    self.judged += count
                    if due := self.judged - told >= self._size:
                        told = self.judged
                    yield due
        self.pipeline.save()

    def _take_sweep(self, recording: Recording) -> Iterator[int]:
        array, record = recording.array, recording.record
        time = record.time or datetime.fromtimestamp(self._next_time(array), UTC)
        self._latest[array.name] = time.timestamp()
        moment = Moment(time, time.timestamp())
        self.pipeline.take(
            array.name, moment, recording.measurement, recording.measured, record.curve, record.file
        )
        yield 1

    def _take_log(self, block: LogBlock) -> Iterator[int]:
        seconds, numbers = block.seconds.copy(), self.pipeline.watch.plant.numbers
        if np.isnan(seconds).any():
            for row, array in enumerate(block.arrays[each] for each in block.array.tolist()):
                seconds[row] = self._next_time(array) if np.isnan(seconds[row]) else seconds[row]
                self._latest[array.name] = seconds[row]
        flags = np.zeros(len(seconds), np.intp)
        flags[list(block.flaws)] = Flag.FLAWED
        which = np.array([numbers[array.name] for array in block.arrays])[block.array]
        voltage, current, irradiance, temperature = (
            np.where(np.isinf(each), np.nan, each)
            for each in (block.voltage, block.current, block.irradiance, block.temperature)
        )
        counter = np.full(len(seconds), np.nan) if block.counter is None else block.counter
        readings = PointBatch(
            Points(which, seconds, voltage, current, irradiance, temperature, flags, counter),
            block.origins,
            block.origin,
            self._assumed,
        )
        taken = 0
        for count in self.pipeline.take_log(readings[np.argsort(seconds, kind="stable")]):
            taken += count
            yield count
        self.older += len(seconds) - taken

    def _next_time(self, array: ArraySettings) -> float:
        if not self._untimed:
            self._untimed = True
            self._warn("Some measurements have no time: they are shown as made now, one interval apart.")
        latest = self._latest.get(array.name)
        return datetime.now(UTC).timestamp() if latest is None else latest + array.interval


@contextmanager
def _scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="ivwatch-") as scratch:
        yield Path(scratch)


@contextmanager
def _publishing_store(site: Site, folder: Path, kept: bool) -> Iterator[tuple[Store, Publisher | None]]:
    """Yield the store, and afterwards wait until the broker, if there is one, has all that was put in it."""
    if site.mqtt:
        site.mqtt.check_files()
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
