"""`ivwatch energy`: the account as a table, as JSON Lines or as CSV."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TextIO

from agent.config.settings import Site
from agent.history.energy import Accounts, By
from agent.messages.energy import Account
from agent.messages.words import ABSENT, kilowatt_hours, money
from agent.system.output import remark, write_json
from agent.views.export import text_cell
from agent.views.screen import LABEL, Screen, TableCell

_PERIODS = {"day": "%Y-%m-%d", "month": "%Y-%m", "year": "%Y"}
_NOTHING = "Nothing was measured in this period."
_AGEING = ("percent_per_year", "uncertainty")


def write_accounts(out: TextIO, accounts: Accounts, by: By, output: Path | None, json: bool) -> None:
    """Write JSON Lines, or CSV if the name of the `output` asks for it, or else a table."""
    if json:
        for row in accounts.rows(by):
            write_json(out, row)
    elif output and output.suffix.lower() == ".csv":
        _write_csv(out, accounts.rows(by))
    else:
        _show_accounts(Screen(out), accounts, by)
    if not accounts.ledgers and (json or output):
        remark(_NOTHING)


def flat(account: Account) -> dict[str, object]:
    """Return an account as one row of plain values, with a column for each cause."""
    row = account.model_dump(exclude={"version", "lost", "degradation"})
    lost = {f"lost_{cause}": energy for cause, energy in account.lost}
    ageing = {f"degradation_{key}": getattr(account.degradation, key, None) for key in _AGEING}
    head = {key: row.pop(key) for key in ("site", "array", "start", "end", "produced", "expected")}
    return head | lost | row | ageing


def _write_csv(out: TextIO, rows: Iterable[Account]) -> None:
    writer = csv.writer(out, lineterminator="\n")
    for number, row in enumerate(map(flat, rows)):
        if not number:
            writer.writerow(row)
        writer.writerow(text_cell(value) if isinstance(value, str) else value for value in row.values())


def _show_accounts(screen: Screen, accounts: Accounts, by: By) -> None:
    site, rows = accounts.site, list(accounts.rows(by))
    if not rows:
        screen.line(_NOTHING)
        return
    causes = [cause for cause, _ in rows[0].lost if any(getattr(row.lost, cause) for row in rows)]
    sensed, priced = any(row.performance_ratio for row in rows), site.price is not None
    heads = ["period", "array", "produced", "expected", *causes, "kWh/kWp", *["PR"] * sensed, "available"]
    heads += ["no data", *["cost"] * priced]
    screen.line((f"{site.name}: DC energy in kWh, and what was lost to what", "title"))
    table = [_cells(row, site, by, causes, sensed) for row in rows]
    screen.table(heads, table, "<<" + ">" * (len(heads) - 2))
    screen.line()
    for label, note in _notes(rows, site):
        screen.paragraph(note, label, LABEL)


def _cells(row: Account, site: Site, by: By, causes: Sequence[str], sensed: bool) -> list[TableCell]:
    period = row.start.strftime(_PERIODS[by]) if by != "all" else f"from {row.start}"
    energies = (row.produced, row.expected, *(getattr(row.lost, cause) for cause in causes))
    digits = 2 if by == "day" else 1
    cells: list[TableCell] = [period, row.array, *(kilowatt_hours(each, digits) for each in energies)]
    cells.append(ABSENT if row.specific_yield is None else f"{row.specific_yield:.{digits}f}")
    cells += [ABSENT if row.performance_ratio is None else f"{row.performance_ratio:.2f}"] * sensed
    cells.append(ABSENT if row.availability is None else f"{100 * row.availability:.1f} %")
    cells.append(f"{row.missing_hours:.0f} h" if row.missing_hours >= 0.5 else "")
    return cells + [money(row.cost, site.currency)] * (site.price is not None)


def _notes(rows: Sequence[Account], site: Site) -> Iterator[tuple[str, str]]:
    produced, expected = (
        sum(getattr(row, key) or 0 for row in rows if row.expected) for key in ("produced", "expected")
    )
    total = f"{kilowatt_hours(sum(row.produced or 0 for row in rows))} kWh produced"
    if expected:
        total += f", {100 * produced / expected:.1f} % of what was expected"
    if costs := [row.cost for row in rows if row.cost is not None]:
        total += f"; the rest was worth {money(sum(costs), site.currency)}"
    yield "In all", f"{total}."
    if unknown := [
        cause for cause, _ in rows[0].lost if all(getattr(row.lost, cause) is None for row in rows)
    ]:
        yield "Unknown", f"These data cannot show what was lost to: {', '.join(unknown)}."
    if assumed := sum(row.assumed for row in rows):
        yield (
            "Assumed",
            f"{kilowatt_hours(assumed)} kWh of the outages are reckoned with an ordinary day's light, "
            "since nothing showed it.",
        )
    texts: dict[str, list[str]] = {}
    for row in rows:
        if row.degradation:
            texts.setdefault(row.degradation.text, []).append(row.array)
    for text, names in texts.items():
        yield "Ageing", f"{', '.join(names)}: {text}" if len(texts) > 1 else text
