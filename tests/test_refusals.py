"""A model that is refused for its size does not first wait for heavy imports."""

import subprocess
import sys

import numpy as np

HEAVY = 'print("heavy:", [x for x in ("pytensor", "numba", "pymc", "nutpie") if x in sys.modules])'

IN_PYTHON = """
import sys, numpy as np, bayes_mgarch as bm
y = np.random.default_rng(0).normal(size=(1100, 1001))
for k, parts in [
    (1001, {}),
    (201, {"volatility": bm.EWMA()}),
    (40, {"volatility": bm.BEKK()}),
    (40, {"volatility": bm.VECH()}),
    (7, {"volatility": bm.CCC(spillover="all")}),
    (2, {"volatility": bm.EGARCH()}),
    (2, {"dist": bm.SkewT()}),
    (50, {"mean": bm.VARMA(ar=1)}),
]:
    try:
        bm.Model(y[:, :k], **parts)
    except ValueError as error:
        print(error)
"""

ON_THE_COMMAND_LINE = """
import contextlib, sys
from bayes_mgarch.cli import main
with contextlib.redirect_stderr(sys.stdout):
    for options in [], ["--volatility", "BEKK"], ["--volatility", "vech", "--dist", "t"]:
        assert main(["fit", "--quiet", "narrow.txt" if options else "wide.txt", *options]) == 2
"""


def lines_of(script, folder=None):
    command = [sys.executable, "-c", script + HEAVY]
    return subprocess.check_output(command, cwd=folder, text=True).splitlines()


def test_in_python():
    *refusals, heavy = lines_of(IN_PYTHON)
    assert heavy == "heavy: []"
    for refusal, k in zip(refusals, [1001, 201, 40, 40, 7, 2, 2, 50], strict=True):
        assert f"not {k}." in refusal or f"for {k} series; the limit" in refusal


def test_on_the_command_line(tmp_path):
    y = np.random.default_rng(0).normal(size=(250, 201))
    np.savetxt(tmp_path / "wide.txt", y, "%.2f")
    np.savetxt(tmp_path / "narrow.txt", y[:, :40], "%.2f")
    *refusals, heavy = lines_of(ON_THE_COMMAND_LINE, tmp_path)
    assert heavy == "heavy: []"
    said = " ".join(" ".join(refusals).split())
    assert "at most 200 series, not 201" in said
    assert said.count("series, not 40") == 2
