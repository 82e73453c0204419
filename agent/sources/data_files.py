"""The data files that a command was given, read with a progress bar."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from agent.config.settings import ArraySettings, Site
from agent.sources.files import FileDefaults, Recording, recordings
from agent.system.errors import UsageError
from agent.system.output import progress, remark
from drivers.files.chronology import in_time_order
from drivers.files.options import ReadOptions
from drivers.files.reader import read_records, total_bytes

_BEFORE_SORTING = 0.2  # of the progress bar; the work on the sorted records is the slower part


@dataclass(frozen=True)
class DataFiles:
    paths: list[Path]
    site: Site
    defaults: FileDefaults
    options: ReadOptions

    @property
    def array(self) -> ArraySettings:
        """The array that is meant where no file can say: the selected one, or the site's only one."""
        return self.defaults.array or self.site.choose_array(None)

    @property
    def inputs(self) -> list[Path]:
        """The files that --output must not replace."""
        return [*self.paths, self.site.path]

    @contextmanager
    def read(self, label: str, *, bar: bool = True, by_time: bool = False) -> Iterator[Iterator[Recording]]:
        """Yield the stream of the files' measurements, with a progress bar for as long as it is read."""
        size = max(total_bytes(self.paths), 1)
        reading = _BEFORE_SORTING if by_time else 1.0
        with progress(label, shown=bar) as done:
            records = read_records(
                self.paths, self.options, lambda count: done(reading * count / size), remark
            )
            if by_time:
                records = in_time_order(records, lambda share: done(reading + (1 - reading) * share))
            yield recordings(records, self.site, self.defaults, remark)

    @contextmanager
    def read_first_array(self, label: str) -> Iterator[tuple[ArraySettings, Iterator[Recording]]]:
        """Yield the array of the first measurement, and the whole stream."""
        with self.read(label) as stream:
            first = next(stream, None)
            if first is None:
                raise UsageError(f"there is no measurement in {', '.join(map(str, self.paths))}")
            yield first.array, chain([first], stream)
