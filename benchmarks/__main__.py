"""Run the benchmarks, or the named ones, and print a Markdown table."""

import os
import platform
import sys
import warnings
from importlib import import_module

import bayes_mgarch as bm

NAMES = [
    "gradients",
    "kernels",
    "custom",
    "sampling",
    "real_stocks",
    "with_pymc",
    "fitting",
    "forecasting",
    "starting",
    "growth",
    "panel",
    "covariance",
    "reading",
]

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"There is no benchmark {unknown.pop()!r}. They are {', '.join(NAMES)}.")
    # Each benchmark checks its own answers; that an estimate is on a bound does not matter here.
    warnings.filterwarnings("ignore", "On a bound", bm.FitWarning)
    print(f"Python {platform.python_version()}, {os.cpu_count()} cores, {platform.machine()}")
    for name in sys.argv[1:] or NAMES:
        print(f"\n| {name} | ours | against | theirs | ours is | target |\n" + "|---" * 6 + "|")
        for row in import_module(f"benchmarks.{name}").rows():
            print(row, flush=True)
