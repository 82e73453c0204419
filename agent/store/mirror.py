"""A small table that lives in memory and is copied to the database when the disk allows."""

import sqlite3
from collections.abc import Iterable
from typing import Any, TypeAlias

TableRow: TypeAlias = tuple[Any, ...]


class Mirror:
    """Rows by key; only those that changed are written."""

    def __init__(self, table: str, keys: tuple[str, ...], rows: Iterable[TableRow]) -> None:
        self._table = table
        self._match = " AND ".join(f"{key} = ?" for key in keys)
        self.rows = {row[: len(keys)]: row[len(keys) :] for row in rows}
        self.changed: set[TableRow] = set()

    def put(self, key: TableRow, values: TableRow | None) -> None:
        """Set a row, or delete it with None."""
        if self.rows.get(key) != values:
            self.changed.add(key)
            if values is None:
                del self.rows[key]
            else:
                self.rows[key] = values

    def write(self, connection: sqlite3.Connection, everything: bool) -> None:
        """Add the changes to the caller's transaction, who clears `changed` once it is committed."""
        for key in self.changed | self.rows.keys() if everything else self.changed:
            if key in self.rows:
                row = key + self.rows[key]
                connection.execute(
                    f"INSERT OR REPLACE INTO {self._table} VALUES (?{',?' * (len(row) - 1)})", row
                )
            else:
                connection.execute(f"DELETE FROM {self._table} WHERE {self._match}", key)
