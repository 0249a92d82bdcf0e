"""Data, timing and the rows of the table."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_mgarch as bm

ROOT = Path(__file__).parents[1]
REFERENCE = Path(os.environ.get("BAYES_MGARCH_REFERENCE", ROOT.parent / "shared" / "reference"))
sys.path.insert(0, str(ROOT / "models"))


@dataclass(frozen=True)
class Row:
    work: str
    ours: str
    against: str = ""
    theirs: str = ""
    ratio: str = ""
    target: str = ""

    def __str__(self) -> str:
        return f"| {' | '.join(vars(self).values())} |"


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def versus(work: str, ours: float, against: str, theirs: float, target: float | None = None) -> Row:
    """Two times, and a target for how many times as fast ours is."""
    speed = theirs / ours
    times = float(f"{max(speed, 1 / speed):.3g}")
    ratio = f"{times:,g}× as {'fast' if speed >= 1 else 'long'}"
    wanted = ""
    if target is not None:
        wanted = f"{target:g}×" if target >= 1 else f"within {1 / target:g}×"
        wanted += ": met" if speed >= target else ": **missed**"
    return Row(work, duration(ours), against, duration(theirs), ratio, wanted)


def rates(k: int = 3, rows: int = 2000) -> pd.DataFrame:
    return bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP", "JPY", "CAD", "AUD"][:k]])[-rows:]


def simulated(rows: int, k: int) -> np.ndarray:
    """DCC-t returns, by a plain loop."""
    rng, target = np.random.default_rng(0), 0.4 + 0.6 * np.eye(k)
    h, Q, y = np.ones(k), target, np.empty((rows, k))
    for t in range(rows):
        z = (
            np.linalg.cholesky(Q)
            @ rng.standard_normal(k)
            * np.sqrt(6 / rng.chisquare(8) / Q.diagonal())
        )
        y[t] = np.sqrt(h) * z
        h, Q = 0.03 + 0.07 * y[t] ** 2 + 0.9 * h, 0.03 * target + 0.01 * np.outer(z, z) + 0.96 * Q
    return y


def once(function: Callable[[], object]) -> float:
    begin = time.perf_counter()
    function()
    return time.perf_counter() - begin


def side_by_side(*functions: Callable[[], object], rounds: int = 7) -> list[float]:
    """The median time of a call to each. They take turns, so that any drift hits them alike."""
    for function in functions:
        function()
    counts = [max(int(0.1 / once(function)), 1) for function in functions]

    def timed(function: Callable[[], object], count: int) -> float:
        return once(lambda: [None for _ in range(count) if function() is None]) / count

    times = [list(map(timed, functions, counts)) for _ in range(rounds)]
    return np.median(times, axis=0).tolist()


def peak() -> float:
    """Of this process's memory, in megabytes."""
    if sys.platform == "linux":  # where `ru_maxrss` starts at the parent's peak
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    import resource  # Windows has none

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def python(code: str, **environment: str) -> str:
    """Run code in a new process, and give what it prints."""
    options = {"cwd": ROOT, "env": os.environ | environment, "stderr": subprocess.DEVNULL}
    return subprocess.check_output([sys.executable, "-c", code], text=True, **options)
