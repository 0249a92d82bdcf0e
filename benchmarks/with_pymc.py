"""`pm.sample` with its default settings on `to_pymc()`, against `sample`: the time for one
effective draw of the slowest parameter, as in `sampling`."""

from collections.abc import Iterator

import bayes_mgarch as bm
from benchmarks.common import Row, rates
from benchmarks.sampling import compared


def rows() -> Iterator[Row]:
    y = rates()
    models = {
        "GARCH-t": bm.Model(y["JPY"], dist=bm.StudentT()),
        "DCC, 2 series": bm.Model(y[["USD", "JPY"]], volatility=bm.DCC()),
        "BEKK, 2 series": bm.Model(y[["USD", "JPY"]], volatility=bm.BEKK()),
    }
    for work, model in models.items():
        for call, whitened in [("`to_pymc()`", False), ("`to_pymc(whitened=True)`", True)]:
            yield compared(work, model, call, model.to_pymc(whitened=whitened), None, chains=4)
