"""What the commands that read a state folder share: opening it, and the flags that select from it."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.cli.options import parse_duration, site_from, state_folder
from agent.cli.output import remark
from agent.system.errors import JobError, UsageError

if TYPE_CHECKING:
    from agent.config.settings import Site
    from agent.store.reader import Reader
    from agent.views.selection import Selection

Subject = Annotated[str | None, typer.Option("--array", metavar="NAME", help="Only this array, or device.")]
Kind = Annotated[
    str | None, typer.Option("--kind", metavar="KIND", help="Only this kind, such as short_circuit.")
]
Since = Annotated[
    str | None,
    typer.Option(metavar="TIME", help='From then on: 2h, 3d, today, 2026-06-01 or "2026-06-01 11:00".'),
]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Before then; written like --since.")]


def open_state(config: Path | None, state: Path | None) -> tuple["Reader", "Site | None"]:
    """Return the state, and its site file if one can be had: a broken one must not hide the alarms."""
    from agent.config.problems import SiteError
    from agent.store.errors import NoStoreError
    from agent.store.reader import Reader

    site = site_from(config, fit=False) if config else None
    folder = state_folder(state)
    try:
        reader = Reader(folder)
    except NoStoreError:
        raise JobError(
            f"nothing is stored in {folder} yet.\n"
            "`ivwatch run` fills it, as does `ivwatch replay --state DIR`; --state names another folder."
        ) from None
    if site is None:
        try:
            # The demo keeps its site file with its state.
            own = folder / "site.toml"
            site = site_from(own if own.exists() else None, fit=False)
        except SiteError as error:
            remark(f"Going on without the site file: {str(error).splitlines()[0]}")
            return reader, None
        except UsageError:
            return reader, None
    stored = reader.overview().site
    if site.name != stored:
        remark(f"Going on without {site.path}: it is of site {site.name!r}, and {folder} of {stored!r}.")
        return reader, None
    return reader, site


def state_files(state: Path | None, site: "Site | None") -> list[Path]:
    """Return the files that --output must not replace."""
    from agent.store.folder import DATABASE

    return [*state_folder(state).glob(f"{DATABASE}*"), *([site.path] if site else [])]


def subjects_of(reader: "Reader", site: "Site | None") -> list[str]:
    """Return the names of the arrays and devices, past and present."""
    configured = [*site.arrays, *site.devices] if site else []
    alarmed = [alarm.subject for alarm in reader.alarms()]
    return list(dict.fromkeys([*configured, *reader.latest_verdicts(), *reader.overview().devices, *alarmed]))


def select(
    reader: "Reader",
    site: "Site | None",
    subject: str | None,
    kind: str | None = None,
    since: str | None = None,
    until: str | None = None,
) -> "Selection":
    """Check the flags, since a misspelt name would otherwise look like a clean record."""
    from agent.alarms.alarm import ALARM_KINDS
    from agent.views.selection import STATUSES, Selection
    from drivers.validation import suggestion

    if subject is not None and subject not in (known := subjects_of(reader, site)):
        raise UsageError(f"--array: there is no array or device {subject!r}; {suggestion(subject, known)}")
    if kind is not None and kind not in (kinds := (*ALARM_KINDS, *STATUSES)):
        raise UsageError(f"--kind: there is no kind {kind!r}; {suggestion(kind, kinds)}")
    return Selection(subject, kind, *period(since, until))


def period(since: str | None, until: str | None) -> tuple[datetime | None, datetime | None]:
    start = None if since is None else parse_time(since, "--since")
    end = None if until is None else parse_time(until, "--until")
    if start and end and start >= end:
        raise UsageError(f"--since {since} is not before --until {until}")
    return start, end


def parse_time(text: str, flag: str) -> datetime:
    """Return the time that is so long ago, or the one named, on the machine's clock unless it has a zone."""
    words = text.strip().lower()
    days = {"today": 0, "yesterday": 1}
    try:
        if words in days:
            midnight = datetime.now().replace(hour=0, minute=0, second=0, microsecond=0)
            return (midnight - timedelta(days[words])).astimezone()
        if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", words):
            clock = words if words[2] == ":" else f"0{words}"
            return datetime.fromisoformat(f"{datetime.now():%Y-%m-%d} {clock}").astimezone()
        if re.match(r"\d{4}-", words):
            return datetime.fromisoformat(words.upper()).astimezone()
        seconds = parse_duration(words.removesuffix("ago").strip(), flag)
        return datetime.now(UTC) - timedelta(seconds=seconds)
    except (UsageError, ValueError, OverflowError):
        raise UsageError(
            f"{flag}: cannot read {text!r}; give a time such as 2h, 3d, today, 11:00, 2026-06-01 "
            "or 2026-06-01T11:00"
        ) from None


def nothing_found(reader: "Reader", what: str) -> str:
    """Say when the history ends, since --since counts back from now and replayed data may be old."""
    from agent.messages.words import local
    from agent.store.reader import time_of

    for stored in reader.verdicts(last=1):
        return (
            f"No {what} matches. The last stored verdict is of {local(time_of(stored.verdict), zone=True)}."
        )
    return f"No {what} matches. No verdict is stored yet."
