"""The finished batches of a backtest, kept in one SQLite file as plain arrays.

Each is written in a transaction of its own, so a run may be cut off at any moment.
"""

import json
import os
import sqlite3
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from io import BytesIO
from pathlib import Path

import numpy as np

from bayes_mgarch.api.backtesting import fingerprint
from bayes_mgarch.api.backtesting.plan import Arrays, Plan
from bayes_mgarch.support.notes import Note


def _differences(first: dict[str, str], second: dict[str, str]) -> list[str]:
    """The keys whose values differ, or that only one of the two has."""
    return [name for name in first | second if first.get(name) != second.get(name)]


def _note_on_changed_defaults(path: Path, changed: list[str]) -> Note:
    return Note(
        f"Since {path.name} was begun, the library's {' and '.join(changed)} changed. Its finished "
        "windows are kept, and may differ from those of a fresh run.",
        "To have every window estimated alike, pass a new path as checkpoint=.",
        command_line="To have every window estimated alike, give --checkpoint a new path.",
    )


class Checkpoint:
    """The file in which one backtest keeps its results, by the number of their batch."""

    def __init__(self, path: str | os.PathLike[str], plan: Plan) -> None:
        """Start the file, or check that it is this run's. Any other file is left as it is.

        `notes` then says whether its windows were estimated under other defaults than today's.
        """
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"checkpoint must be the path of a file, not {path!r}.")
        self.path = Path(path).expanduser().absolute()
        own = {"request": fingerprint.request(plan), "defaults": fingerprint.defaults(plan)}
        with self._opened() as database:
            if not database.execute("SELECT name FROM sqlite_master").fetchall():
                database.execute("CREATE TABLE backtest (fingerprint TEXT)")
                # The table keeps the name that it has in the checkpoints of earlier releases.
                database.execute("CREATE TABLE stretches (number INTEGER PRIMARY KEY, arrays BLOB)")
                database.execute("INSERT INTO backtest VALUES (?)", [json.dumps(own)])
            [(text,)] = database.execute("SELECT fingerprint FROM backtest").fetchall()
            found = json.loads(text) if str(text).startswith("{") else None
        if found is None:  # release 0.1.0 wrote one digest, and no JSON
            same = text == fingerprint.first_fingerprint(plan)
            unlike = [] if same else ["data, model or settings"]
            changed = ["default search"]
            if plan.method.uses_priors:
                changed.append("default priors")
        else:
            unlike, changed = (_differences(found.get(name, {}), own[name]) for name in own)
        if unlike:
            raise ValueError(
                f"{self.path} is the checkpoint of another run, which differs in its "
                f"{' and '.join(unlike)}. Delete it, or pass another path."
            )
        self.notes: list[str] = [_note_on_changed_defaults(self.path, changed)] if changed else []

    @contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        """One transaction. A file that is damaged or of another kind raises a ValueError."""
        try:
            with closing(sqlite3.connect(self.path, autocommit=False)) as database, database:
                yield database
        except (sqlite3.DatabaseError, zipfile.BadZipFile, EOFError, ValueError) as error:
            raise ValueError(
                f"{self.path} cannot serve as a checkpoint ({error}). Pass the path of a new file "
                "in a folder that exists, or of an undamaged checkpoint of this run."
            ) from None

    def read(self) -> dict[int, Arrays]:
        with self._opened() as database:
            rows = database.execute("SELECT number, arrays FROM stretches")
            return {number: dict(np.load(BytesIO(x), allow_pickle=False)) for number, x in rows}

    def write(self, number: int, arrays: Arrays) -> None:
        np.savez(blob := BytesIO(), allow_pickle=False, **arrays)
        with self._opened() as database:
            database.execute("REPLACE INTO stretches VALUES (?, ?)", [number, blob.getvalue()])
