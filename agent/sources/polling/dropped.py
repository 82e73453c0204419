"""Reads a file from a tracer's folder as `replay` would, with the site's arrays and time zone."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import structlog

from agent.config.settings import ArraySettings, Site
from agent.sources.placement import Placement
from drivers.files.options import ReadOptions
from drivers.files.records import Record

_MOST_REMARKS = 100

log = structlog.get_logger()


def traced_by(site: Site, device: str) -> list[ArraySettings]:
    return [array for array in site.arrays.values() if array.tracer and array.tracer.name == device]


class DroppedFiles:
    """Used on the device's own thread."""

    def __init__(self, site: Site, device: str) -> None:
        self._site = site
        self._device = device
        self._has_own_zone = "timezone" in site.devices[device].settings.model_fields_set
        arrays = traced_by(site, device)
        self._only = arrays[0] if len(arrays) == 1 else None
        self._told: set[str] = set()

    def read(self, path: Path, options: ReadOptions) -> Iterator[Record]:
        from drivers.files.reader import read_records  # most daemons read no files, and are spared it

        if self._site.timezone and not self._has_own_zone:
            options = replace(options, timezone=self._site.timezone)
        placement = Placement(self._site, self._only, True, self._remark)
        return read_records([path], options, warn=self._remark, assign=placement)

    def _remark(self, sentence: str) -> None:
        """Log how a file was read, unless the same was said of an earlier one."""
        cause = sentence.partition(": ")[2]
        if cause not in self._told and "had no effect" not in sentence and len(self._told) < _MOST_REMARKS:
            self._told.add(cause)
            log.info("file_remark", device=self._device, cause=sentence)
