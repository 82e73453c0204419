"""The energy account."""

import os
import warnings
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any, Literal, get_args

from agent.config.site import load_site
from agent.history.energy import Accounts, By
from agent.sources.files import DataFiles, FileDefaults
from agent.sources.replay import watch_of
from agent.system.errors import IvwatchError
from agent.system.output import remarks_to
from agent.system.times import parse_period
from agent.views.energy import flat
from drivers.files.options import ReadOptions
from ivwatch._values import Error, public_errors

_Path = str | os.PathLike[str]


def energy(
    files: _Path | Sequence[_Path] = (),
    *,
    config: _Path | None = None,
    state: _Path | None = None,
    by: Literal["day", "month", "year", "all"] = "month",
    array: str | None = None,
    since: str | date | None = None,
    until: str | date | None = None,
) -> list[dict[str, Any]]:
    """Return what each array produced and lost in each period, as rows that `pandas.DataFrame` takes.

    The account is of the data files or, without any, of the state. The keywords are the flags of `ivwatch
    energy`, and the keys are the columns of its CSV. Energies are DC, in Wh; what cannot be known is None.
    """
    if by not in get_args(By):
        raise Error(f'by must be "day", "month", "year" or "all", not {by!r}')
    paths = [Path(files)] if isinstance(files, str | os.PathLike) else [Path(each) for each in files]
    notes: list[str] = []
    try:
        with public_errors(), remarks_to(notes.append):
            site = load_site(None if config is None else Path(config))
            only = None if array is None else site.choose_array(array)
            period = parse_period(
                *(each.isoformat() if isinstance(each, date) else each for each in (since, until))
            )
            data = DataFiles(paths, site, FileDefaults(only), ReadOptions())
            with watch_of(data, None if state is None else Path(state)) as watch:
                rows = [
                    flat(row) for row in Accounts(site, watch, period, only.name if only else None).rows(by)
                ]
    except IvwatchError as error:
        raise Error(str(error)) from None
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return rows
