"""Reading a site file: every mistake in it at once, and the string lengths that look like one."""

import codecs
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from agent.config.problems import Mistakes, SiteError, parse_toml
from agent.config.settings import ROLES, ArraySettings, DeviceRef, Site, worst_case
from agent.config.tables import (
    AlarmsTable,
    ArrayTable,
    ModuleTable,
    MqttSettings,
    SiteTable,
    StorageSettings,
    check_name,
)
from agent.system.locations import config_path
from agent.system.times import use_zone
from drivers.catalog import Device, read_devices
from drivers.driver import Role
from drivers.files.options import zone_named
from drivers.validation import suggestion
from models.evidence.timing import Delays
from models.physics.array import Array
from models.physics.datasheet import Datasheet, DatasheetError
from models.physics.module import Module, fit_module

TABLES = ("site", "modules", "arrays", "devices", "alarms", "mqtt", "storage")
LARGEST_FILE = 8 * 2**20  # bytes; 500 arrays take 100 kB
_POINT_INTERVAL = 60.0  # s, between the sweeps of an array that has a tracer too
_MOST_CABLE_LOSS = 0.1  # of Vmp; cables are sized to lose 1 to 3 %
_LITTLE = 0.125  # of the others' length, or else one module; strings that differ by more were built so


# A further check of the valid arrays, devices and the broker's settings, which yields (key, cause).
SiteCheck: TypeAlias = Callable[
    [Mapping[str, ArraySettings], Mapping[str, Device], MqttSettings | None], Iterable[tuple[str, str]]
]


def load_site(
    config: Path | None,
    inspect: SiteCheck | None = None,
    check_models: bool = True,
    fit: bool = True,
    text: str | None = None,
) -> Site:
    """Return the site that the file describes, or raise SiteError with all that is wrong with it.

    Without `config`, the usual places are tried.
    Without `check_models`, a `model` may name a file that is yet to be trained. Without `fit`, a module
    is fitted to its datasheet only when a curve is needed, so that one which no diode fits hides no alarm.
    `text` stands in for the file's own. From here on, times are shown in the site's zone.
    """
    path = config_path(config)
    text = _read(path) if text is None else text
    loader = _Loader(path, parse_toml(path, text), Mistakes(path, text), check_models, fit)
    site = replace(loader.site(inspect), text=text)
    use_zone(site.timezone)
    return site


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except FileNotFoundError:
        raise SiteError(path, ["there is no such site file; `ivwatch init` writes one"]) from None
    except OSError as error:
        raise SiteError(path, [f"cannot read the site file: {error.strerror}"]) from None
    if len(data) > LARGEST_FILE:
        raise SiteError(path, [f"too large for a site file: the limit is {LARGEST_FILE >> 20} MiB"])
    # Windows editors write UTF-16 when asked for "Unicode".
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SiteError(path, [f"line {line}: not UTF-8 text; save the file as UTF-8"]) from None
    # macOS may spell an accent as a character of its own.
    return unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n")


class _Loader:
    """Checks each table by itself, so that a mistake in one hides none in another and is told only once."""

    def __init__(
        self, path: Path, document: dict[str, Any], problems: Mistakes, check_models: bool, fit: bool
    ) -> None:
        self._check_models = check_models
        self._fit = fit
        self._path = path
        self._document = document
        self._problems = problems
        self._warnings: list[str] = []
        self._modules = {name: self._module(name, table) for name, table in self._named("modules").items()}
        self._device_tables = self._named("devices")
        self._devices, mistakes = read_devices(self._device_tables, path.parent)
        for mistake in mistakes:
            problems.add(mistake.key, mistake.text)

    def site(self, inspect: SiteCheck | None) -> Site:
        document, problems = self._document, self._problems
        for key in document:
            if key not in TABLES:
                problems.add(key, "unknown table; " + suggestion(key, TABLES))
        site = problems.validate(SiteTable, document.get("site", {}), "site")
        alarms = problems.validate(AlarmsTable, document.get("alarms", {}), "alarms")
        storage = problems.validate(StorageSettings, document.get("storage", {}), "storage")
        mqtt = problems.validate(MqttSettings, document["mqtt"], "mqtt") if "mqtt" in document else None
        tables = self._named("arrays")
        arrays = {name: array for name, table in tables.items() if (array := self._array(name, table))}
        for key, cause in inspect(arrays, self._devices, mqtt) if inspect else ():
            problems.add(key, cause)
        self._check_former_names(arrays, tables)
        if not document.get("arrays"):
            problems.add("arrays", "there is no array; add a table such as [arrays.east]")
        problems.raise_any()
        assert site
        assert alarms
        assert storage
        return Site(
            self._path,
            site.name,
            arrays,
            self._devices,
            Delays(**alarms.model_dump()),
            mqtt,
            storage,
            tuple(self._warnings),
            site.location,
            zone_named(site.timezone) if site.timezone else None,
            site.price,
            site.currency,
        )

    def _check_former_names(self, arrays: Mapping[str, ArraySettings], in_use: Iterable[str]) -> None:
        taken = {name: f"[arrays.{name}] has that name now" for name in in_use}
        for name, array in arrays.items():
            if array.formerly in taken:
                cause = f"{taken[array.formerly]}, and a history can belong to one array only"
                self._problems.add(f"arrays.{name}.formerly", cause)
            elif array.formerly:
                taken[array.formerly] = f"[arrays.{name}] was formerly {array.formerly!r} too"

    def _named(self, section: str) -> dict[str, Any]:
        """Return the tables [section.NAME]."""
        tables = self._document.get(section, {})
        if not isinstance(tables, dict) or (tables and not any(isinstance(t, dict) for t in tables.values())):
            self._problems.add(section, f"each of these needs a table with its name: [{section}.NAME]")
            return {}
        # A module's name enters no topic, and catalogues spell them with any character.
        for name in tables if section != "modules" else ():
            try:
                check_name(name)
            except ValueError as error:
                self._problems.add(f"{section}.{name}", str(error))
        return tables

    def _module(self, name: str, raw: object) -> Module | None:
        table = self._problems.validate(ModuleTable, raw, f"modules.{name}")
        try:
            module = fit_module(Datasheet(**table.model_dump()), self._fit) if table else None
        except DatasheetError as error:
            for problem in error.problems:
                key = problem.partition(" ")[0]
                place = f"modules.{name}.{key}" if key in ModuleTable.model_fields else f"modules.{name}"
                self._problems.add(place, problem)
            return None
        for doubt in module.datasheet.doubts() if module else ():
            self._warnings.append(f"modules.{name}.{doubt.partition(' ')[0]}: {doubt}")
        return module

    def _array(self, name: str, raw: object) -> ArraySettings | None:
        key = f"arrays.{name}"
        table = self._problems.validate(ArrayTable, raw, key)
        # What the table refers to is checked even if its other keys are wrong.
        given = raw if isinstance(raw, dict) else {}
        texts = {field: value for field, value in given.items() if isinstance(value, str)}
        if (named := texts.get("module")) is not None and named not in self._modules:
            self._problems.add(f"{key}.module", f"no module {named!r}; " + suggestion(named, self._modules))
        module = self._modules.get(named or "")
        array = None
        if table and module:
            array = Array(
                module, table.modules_per_string, table.strings, table.blocking_diodes, table.cable_ohms
            )
            if (lost := array.cable_ohms / array.rated_ohms) > _MOST_CABLE_LOSS:
                self._warnings.append(
                    f"{key}.cable_ohms: {array.cable_ohms:g} Ω would take {lost:.0%} of the voltage, and "
                    "hide a bad joint; 100 m of 4 mm² copper has 0.45 Ω"
                )
        uses = {role: self._use(f"{key}.{role}", role, texts[role], array) for role in ROLES if role in texts}
        model = self._model(f"{key}.model", texts)
        if table is None or array is None:
            return None
        between_sweeps = min(table.interval, _POINT_INTERVAL) if table.tracer else table.interval
        return ArraySettings(
            name,
            table.module,
            array,
            tracer=uses.get("tracer"),
            inverter=uses.get("inverter"),
            irradiance=uses.get("irradiance"),
            temperature=uses.get("temperature"),
            plane=table.plane or table.irradiance,
            interval=table.interval,
            point_interval=table.point_interval or between_sweeps,
            min_irradiance=table.min_irradiance,
            model=model,
            silence_recurring_shade=table.silence_recurring_shade,
            optimisers=table.optimisers,
            columns=table.columns.model_dump(exclude_none=True) if table.columns else None,
            formerly=table.formerly,
        )

    def _use(self, key: str, role: Role, text: str, array: Array | None) -> DeviceRef:
        name, colon, channel = text.partition(":")
        use = DeviceRef(name, channel if colon else None)
        if name not in self._device_tables:
            self._problems.add(key, f"no device {name!r}; " + suggestion(name, self._device_tables))
        elif device := self._devices.get(name):
            for objection in device.objections(role, use.channel, worst_case(array) if array else None):
                if objection.fatal:
                    self._problems.add(key, objection.text)
                else:
                    self._warnings.append(f"{key}: {objection.text}")
        return use

    def _model(self, key: str, texts: Mapping[str, str]) -> Path | None:
        if "model" not in texts:
            return None
        path = self._path.parent / texts["model"]
        try:
            if self._check_models:
                path.open("rb").close()
        except (OSError, ValueError) as error:
            self._problems.add(key, f"cannot read {path}: {getattr(error, 'strerror', error)}")
        return path


def layout_questions(site: Site) -> list[str]:
    """Return what the owner should check in the site's layout, since it may be hiding a fault."""
    by_module: dict[object, dict[str, int]] = defaultdict(dict)
    for name, each in site.arrays.items():
        if not each.optimisers:
            by_module[each.array.module.datasheet][name] = each.array.modules_per_string
    return [question for lengths in by_module.values() for question in short_strings(lengths).values()]


def short_strings(lengths: Mapping[str, int]) -> dict[str, str]:
    """Return a question for each array that has a little fewer modules in a string than most."""
    counts = Counter(lengths.values())
    # A length that one string alone has is no rule, unless all differ.
    common = [n for n in counts if counts[n] > 1] or sorted(counts)[-1:]
    found = {}
    for name, count in lengths.items():
        longer = [n for n in common if is_nearly(count, n) and counts[n] >= counts[count]]
        if usual := max(longer, key=counts.__getitem__, default=None):
            found[name] = (
                f"Does {name} really have {count} modules in a string, beside {usual} in "
                f"{'the others' if counts[usual] == len(lengths) - 1 > 1 else _first(lengths, usual)}? "
                f"If it has {usual}, it has lost voltage, as by a short circuit: count them, and correct "
                "modules_per_string in the site file."
            )
    return found


def is_nearly(count: int, usual: int) -> bool:
    """Say whether a string is so little shorter than usual that shorted modules could be the cause."""
    return 0 < usual - count <= max(_LITTLE * usual, usual > 4)


def _first(lengths: Mapping[str, int], count: int) -> str:
    return next(name for name in lengths if lengths[name] == count)
