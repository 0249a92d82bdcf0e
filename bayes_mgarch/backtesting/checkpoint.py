"""The finished stretches of a backtest, kept in one SQLite file as plain arrays.

Each is written in a transaction of its own, so a run may be cut off at any moment.
"""

import hashlib
import os
import sqlite3
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from bayes_mgarch import __version__
from bayes_mgarch.backtesting.windows import Arrays, Plan


def fingerprint(plan: Plan) -> str:
    """A digest of all that the numbers depend on."""
    problem, data = plan.problem, plan.problem.data
    parts: list[Any] = [__version__, problem.spec, plan.method, plan.stretches, plan.expanding]
    parts += [plan.level, *plan.portfolios, *plan.portfolios.values(), data.series]
    parts += [data.y, data.exog, data.variance_exog, problem.held, problem.first_covariance]
    for name, prior in sorted(problem.priors.items()):
        parts += [name, prior.family, *(x for item in prior.arguments.items() for x in item)]
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], plan: Plan) -> None:
        """Start the file, or check that it is this run's. Any other file is left as it is."""
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"checkpoint must be the path of a file, not {path!r}.")
        self.path, own = Path(path).expanduser().absolute(), fingerprint(plan)
        with self._opened() as database:
            if not database.execute("SELECT name FROM sqlite_master").fetchall():
                database.execute("CREATE TABLE backtest (fingerprint TEXT)")
                database.execute("CREATE TABLE stretches (number INTEGER PRIMARY KEY, arrays BLOB)")
                database.execute("INSERT INTO backtest VALUES (?)", [own])
            found = database.execute("SELECT fingerprint FROM backtest").fetchall()
        if found != [(own,)]:
            raise ValueError(
                f"{self.path} is the checkpoint of another run: the data, the model, the settings "
                "or the library's version differ. Delete it, or pass another path."
            )

    @contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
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
