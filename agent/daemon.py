"""The daemon: polling, the pipeline, the store and the publisher, started, reloaded and stopped together."""

import asyncio
from collections.abc import Callable
from dataclasses import asdict
from datetime import date, timedelta
from pathlib import Path

import structlog

from agent.config.problems import SiteError
from agent.config.settings import Site
from agent.config.site import load_site
from agent.history.review import Review
from agent.messages.command import Command, CommandError
from agent.messages.event import AlarmEvent
from agent.messages.health import DeviceState
from agent.messages.verdict import Verdict
from agent.mqtt.home_assistant import Pace
from agent.mqtt.publisher import Publisher
from agent.pipeline import Pipeline
from agent.sources.polling.cycle import Counters
from agent.sources.polling.poller import Poller
from agent.store.opening import keep_last_good, last_good, own_state
from agent.system.clock import Clock
from agent.system.locations import config_path
from agent.system.systemd import Notifier
from agent.system.text import printable
from agent.system.times import in_zone
from drivers.mqtt.login import LoginFileError
from drivers.station import Station
from drivers.validation import suggestion
from models.diagnosis.onnx_model import ModelError

IDLE_STRIDE = 12  # at the default interval, one verdict an hour through the night
CHORE_PERIOD = 2.0  # s between looks at the clock, the baselines and the devices' states
ACCOUNT_AFTER = timedelta(hours=3)  # from midnight
LAST_FLUSH = 5.0  # s that a single round waits for a broker that takes nothing
_REFUSALS = (SiteError, LoginFileError, ModelError)

log = structlog.get_logger()


def open_station(site: Site, state: Path) -> Station:
    return Station(site.devices, state, site.ratings())


def starting_site(config: Path | None, state: Path) -> tuple[Site, str | None]:
    """Return the site to start with; if that is the last good one, also what is wrong with the file.

    A typo must not leave the plant unwatched after the next power cut.
    """
    path = config_path(config)
    try:
        site = load_site(path)
        _check(site)
    except _REFUSALS as error:
        if (earlier := last_good(state, path)) is None:
            raise
        _check(earlier)
        log.error("site_file_refused", cause=str(error), advice="The last good settings are in force.")
        return earlier, _first_line(error)
    return site, None


class Daemon:
    """`stop` and `reload` only set a flag, so they may be called from any thread or a signal handler."""

    def __init__(
        self,
        site: Site,
        state: Path,
        clock: Clock | None = None,
        station: Callable[[Site, Path], Station] = open_station,
        on_verdict: Callable[[Verdict], None] | None = None,
        only: str | None = None,
        refusal: str | None = None,
    ) -> None:
        """With `only`, that array alone is polled, and the alarms of the others stay as they are.

        `refusal` says what is wrong with the site file, where `site` is the last good one.
        """
        _check(site)
        self.site = site
        self.counters = Counters()
        self._state = state
        self._clock = clock or Clock()
        self._station = station
        self._on_verdict = on_verdict
        self._only = only
        self._refusal = refusal
        self._notifier = Notifier()
        self._publisher: Publisher | None = None
        self._accounted: date | None = None  # the last day whose account was published
        self._stopping = self._reloading = False

    def stop(self) -> None:
        self._stopping = True

    def reload(self) -> None:
        self._reloading = True

    @property
    def device_states(self) -> dict[str, DeviceState]:
        return self._poller.devices.states

    async def run(self, once: bool = False) -> None:
        """Poll until stopped; with `once`, for one round of every array."""
        self._loop = asyncio.get_running_loop()
        while not self._stopping:
            # The store is opened anew only when a reload renames the site.
            with own_state(self._state, self.site, self._clock.synchronised, "daemon") as self._store:
                self._pipeline = Pipeline(self.site, self._store, _log_event, self._note_verdict, IDLE_STRIDE)
                self._review = Review(self._store, self._pipeline.has_baseline, self._pipeline.trend)
                try:
                    while not self._stopping and self.site.name == self._store.site:
                        await self._run_site(once)
                finally:
                    self._stop_publisher()
        log.info("stopped")

    async def _run_site(self, once: bool) -> None:
        """Run with the present settings, until told to stop or given good new ones."""
        site = self.site
        self._store.configure(site.storage, bool(site.mqtt))
        self._store.set_settings_problem(self._refusal)
        self._pipeline.tick(self._clock.moment())
        self._pipeline.configure(site, self._clock.now())
        if not self._refusal:
            keep_last_good(self._state, site)
        self._review.restart(self.site.arrays)
        self._poller = Poller(
            site, self._station(site, self._state), self._pipeline, self._clock, self.counters, self._only
        )
        self._pipeline.watch_only(self._poller.arrays)
        try:
            self._store.set_devices(self.device_states)
            if site.mqtt and not self._publisher:
                self._publisher = Publisher(
                    site.mqtt, self._store, _paces(site), list(site.devices), self._carry_out
                )
                self._publisher.start()
            self._announce()
            await (self._poll_once() if once else self._poll())
        finally:
            if self._stopping:
                self._notifier.stopping()
            await self._poller.close()
            self._pipeline.save()
        if _published(self.site) != _published(site):
            self._stop_publisher()

    def _announce(self) -> None:
        site, polled = self.site, len(self._poller.arrays)
        for warning in site.warnings:
            log.warning("site_warning", cause=warning)
        if not polled:
            log.warning("nothing_to_poll", cause=f"no array in {site.path} has a tracer or an inverter")
        log.info("running", site=site.name, arrays=polled, devices=len(site.devices), state=str(self._state))
        self._status = f"Watching {polled} of {len(site.arrays)} arrays at {site.name}"
        refused = "; the site file is refused, and the last good one is in force" * bool(self._refusal)
        self._notifier.ready(self._status + refused)

    async def _poll(self) -> None:
        self._poller.start()
        next_chores, self._accounted = 0.0, None
        while not self._stopping:
            now = self._loop.time()
            if self._reloading and self._take_new_site():
                return
            if now >= next_chores:
                next_chores = now + CHORE_PERIOD
                self._do_chores(now)
            self._store.serve_commands(self._carry_out)
            if self._poller.progressing:
                self._notifier.watchdog()
            await asyncio.sleep(self._clock.tick)

    def _do_chores(self, now: float) -> None:
        self._refresh_baselines()
        self._pipeline.tick(self._clock.moment())
        self._review.work(now)
        # The night's review has been made by then, wherever in its zone the plant lies.
        yesterday = in_zone(self._clock.now() - ACCOUNT_AFTER).date() - timedelta(1)
        if self._publisher and yesterday != self._accounted:
            self._accounted = yesterday
            self._pipeline.publish_account(yesterday)
        self._report()

    async def _poll_once(self) -> None:
        polling = self._poller.start_once()
        while not (self._stopping or polling.done()):
            await asyncio.wait([polling], timeout=self._clock.tick)
        self._pipeline.tick(self._clock.moment())
        self._report()
        if self._publisher and not self._stopping:
            self._publisher.flush(LAST_FLUSH)
        self.stop()

    def _report(self) -> None:
        self._store.set_devices(self.device_states)
        self._store.set_counters(**asdict(self.counters))

    def _refresh_baselines(self) -> None:
        for name in self._pipeline.refresh_baselines():
            log.info("baseline_changed", array=name, in_use=self._pipeline.has_baseline(name))
            self._review.restart(self.site.arrays)

    def _take_new_site(self) -> bool:
        self._reloading = False
        self._notifier.reloading()
        try:
            site = load_site(self.site.path)
            _check(site)
        except _REFUSALS as error:
            log.error("reload_failed", cause=str(error), advice="The old settings stay in force.")
            self._store.set_settings_problem(_first_line(error))
            self._notifier.ready(f"{self._status}; the last reload failed")
            return False
        log.info("reloaded", path=str(site.path))
        self.site, self._refusal = site, None
        return True

    def _carry_out(self, command: Command) -> str:
        """Serve an operator's command, from the command line or from the publisher's thread."""
        if command.action != "sweep":
            moment = self._clock.moment()
            self._pipeline.tick(moment)
            return self._pipeline.carry_out(command, moment.time)
        name, cycles = command.subject, self._poller.cycles
        if name in self._poller.arrays and name not in cycles:
            raise CommandError(f"the tracer of {name} delivers its sweeps, and cannot be asked for one")
        if name not in cycles:
            raise CommandError(f"there is no polled array {name!r}; {suggestion(name, cycles)}")
        self._loop.call_soon_threadsafe(cycles[name].urge)
        return f"Measuring {name} now."

    def _note_verdict(self, verdict: Verdict) -> None:
        kinds = [fault.kind for fault in verdict.faults]
        log.debug("verdict", array=verdict.array, status=verdict.status, reason=verdict.reason, faults=kinds)
        self._review.note(verdict)
        if self._on_verdict:
            self._on_verdict(verdict)

    def _stop_publisher(self) -> None:
        if self._publisher:
            self._publisher.stop()
            self._publisher = None


def _check(site: Site) -> None:
    """Raise for what the site file names but only shows to be wrong in use, before anything is disturbed."""
    if site.mqtt:
        site.mqtt.check_files()
    for array in {(each.model, each.build): each for each in site.arrays.values() if each.polled}.values():
        array.diagnoser()


def _first_line(error: Exception) -> str:
    return printable(str(error).partition("\n")[0])[:500]


def _paces(site: Site) -> dict[str, Pace]:
    return {name: Pace.of(array, IDLE_STRIDE) for name, array in site.arrays.items()}


def _published(site: Site) -> object:
    """Return all that a publisher is made from."""
    return site.mqtt, _paces(site), list(site.devices)


def _log_event(event: AlarmEvent) -> None:
    write = (
        log.info if event.event != "raised" else log.error if event.severity == "critical" else log.warning
    )
    write(
        f"alarm_{event.event}",
        subject=event.subject,
        kind=event.kind,
        severity=event.severity,
        sequence=event.sequence,
        text=event.text,
    )
