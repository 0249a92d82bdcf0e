"""Every variant, with parameters to simulate from and its plain script in models/."""

import importlib
import warnings
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pytensor
import pytensor.tensor as pt
from custom_steps import Component

import bayes_mgarch as bm

CORR = [[1, 0.4], [0.4, 1]]
OMEGA = np.array([[0.08, 0.03], [0.03, 0.12]])
ONE = {"mu": 0.05, "omega": 0.08, "alpha": [0.1], "beta": [0.82]}
TWO = {"mu": [0.05, -0.02], "omega": [0.06, 0.15], "alpha": [0.09, 0.14], "beta": [0.85, 0.76]}
DYNAMIC = TWO | {"corr": CORR, "dcc_a": 0.06, "dcc_b": 0.88}
MATRIX = {"mu": [0.05, -0.02], "omega": OMEGA}
BEKK = MATRIX | {"A": [[0.32, 0.08], [-0.05, 0.36]], "B": [[0.9, -0.04], [0.03, 0.87]]}
PACKED = {"mu": [0.05, -0.02], "omega": [0.08, 0.03, 0.12]}
G = [[0.3, 0.05], [0.0, 0.25]]


@dataclass(frozen=True)
class Variant:
    script: str
    volatility: object
    values: dict
    mean: object = None
    options: dict = field(default_factory=dict)

    @property
    def k(self):
        return np.size(self.values["mu"])

    @property
    def dist(self):
        if "skew" in self.values:
            return bm.SkewT()
        if "shape" in self.values:
            return bm.GED()
        return bm.StudentT() if "nu" in self.values else bm.Normal()

    def regressors(self, rows):
        """Keyword arguments with a dummy for ten rows in thirty, if the variant has its slope."""
        dummy = 1.0 * (np.arange(rows)[:, None] % 30 >= 20)
        return {"variance_exog": dummy} if "variance_slope" in self.values else {}

    def model(self, y, **options):
        options = self.regressors(len(y)) | options
        return bm.Model(y, self.mean, self.volatility, self.dist, **options)

    def simulate(self, rows, seed=0):
        noise = np.random.default_rng(seed).standard_normal((500, self.k))
        fit = self.model(noise).fix(self.values)
        return fit.simulate(rows, burn=100, seed=seed, **self.regressors(rows))

    def plain(self, y):
        """The script's rows, and the gradient of their sum by name."""
        tensors = {name: pt.tensor(name, shape=np.shape(x)) for name, x in self.values.items()}
        y = y.to_numpy()[:, 0] if self.k == 1 else y.to_numpy()
        options = self.options | self.regressors(len(y))
        rows = importlib.import_module(self.script).loglik(y, **tensors, **options)
        inputs = list(tensors.values())
        found = evaluate(inputs, [rows, *pt.grad(rows.sum(), inputs)], self.values.values())
        return found[0], dict(zip(tensors, found[1:], strict=True))


def evaluate(inputs, outputs, values):
    """By each op's Python implementation, with no rewriting and no compiling."""
    mode = pytensor.compile.mode.Mode(linker="py", optimizer=None)
    with pytensor.config.change_flags(cxx="", mode=mode):
        function = pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")
        return function(*(np.asarray(x, dtype=float) for x in values))


@contextmanager
def allowing(*fragments):
    """Let through the library's warnings that contain one of these, and fail on its others."""
    with warnings.catch_warnings():
        for category in (bm.FitWarning, bm.DataWarning):
            warnings.simplefilter("error", category)
            for fragment in fragments:
                warnings.filterwarnings("ignore", f".*{fragment}", category)
        yield


BOUNDS = ("On a bound", "singular", "not covariance stationary", "different maxima")
SHORT_RUN = ("R-hat", "effective sample size", "divergence")

VARIANTS = {
    "arch": Variant("arch_model", bm.GARCH(2, 0), {"mu": 0.05, "omega": 0.5, "alpha": [0.3, 0.2]}),
    "garch": Variant("garch", bm.GARCH(), ONE),
    "garch-2-2-t": Variant(
        "garch", bm.GARCH(2, 2), ONE | {"alpha": [0.08, 0.15], "beta": [0.2, 0.5], "nu": 7}
    ),
    "garch-skewt": Variant("garch_skewt", bm.GARCH(), ONE | {"nu": 7, "skew": -0.25}),
    "gjr-t": Variant("gjr", bm.GJR(), ONE | {"alpha": [0.05], "gamma": [0.14], "nu": 7}),
    "egarch-2-1": Variant(
        "egarch",
        bm.EGARCH(2, 1),
        {"mu": 0.05, "omega": 0.02, "alpha": [0.15, 0.1], "gamma": [-0.1, 0.02], "beta": [0.93]},
    ),
    "constant-t": Variant("constant_covariance", bm.ConstantCovariance(), MATRIX | {"nu": 7}),
    "ccc": Variant("ccc", bm.CCC(), TWO | {"corr": CORR}),
    "ccc-variances-t": Variant(
        "ccc_spillover_variances",
        bm.CCC(spillover="variances"),
        TWO
        | {"alpha": [[0.1, 0.05], [0.03, 0.12]], "beta": [[0.7, 0.06], [0.04, 0.72]]}
        | {"corr": CORR, "nu": 8},
    ),
    "ccc-all": Variant(
        "ccc_spillover_all",
        bm.CCC(spillover="all"),
        TWO
        | {"alpha": [[0.1, -0.05, 0.05], [0.03, 0.04, 0.12]]}
        | {"beta": [[0.7, 0.1, 0.06], [0.04, -0.1, 0.72]], "corr": CORR},
    ),
    "dcc-t": Variant("dcc", bm.DCC(), DYNAMIC | {"nu": 7}),
    "dcc-smoothing": Variant("dcc_smoothing", bm.DCC(smoothing=True), TWO | {"dcc_lambda": 0.99}),
    "dcc-asymmetric": Variant(
        "dcc_asymmetric", bm.DCC(asymmetric=True), DYNAMIC | {"dcc_b": 0.8, "dcc_g": 0.1}
    ),
    "bekk-scalar": Variant("bekk", bm.BEKK("scalar"), MATRIX | {"A": 0.3, "B": 0.92}),
    "bekk-diagonal": Variant(
        "bekk", bm.BEKK("diagonal"), MATRIX | {"A": [0.3, 0.38], "B": [0.92, 0.88]}
    ),
    "bekk-t": Variant("bekk", bm.BEKK(), BEKK | {"nu": 7}),
    "bekk-asymmetric": Variant("bekk_asymmetric", bm.BEKK(asymmetric=True), BEKK | {"G": G}),
    "bekk-joint": Variant(
        "bekk_asymmetric", bm.BEKK(asymmetric="joint"), BEKK | {"G": G}, options={"rule": "joint"}
    ),
    "vech-diagonal": Variant(
        "vech", bm.VECH("diagonal"), PACKED | {"A": [0.1, 0.06, 0.14], "B": [0.82, 0.75, 0.76]}
    ),
    "vech": Variant(
        "vech",
        bm.VECH(),
        PACKED
        | {"A": [[0.12, 0.02, 0.03], [0.01, 0.08, 0.01], [0.02, -0.02, 0.14]]}
        | {"B": [[0.75, 0.02, 0.04], [0.01, 0.65, 0.0], [0.05, 0.03, 0.7]]},
    ),
    "varma-ccc": Variant(
        "varma_garch",
        bm.CCC(),
        TWO | {"corr": CORR, "ar": [[0.5, 0.1], [-0.2, 0.4]], "ma": [[0.3, 0.0], [0.1, 0.2]]},
        mean=bm.VARMA(1, 1),
    ),
    "aparch": Variant(
        "aparch", bm.APARCH(), ONE | {"alpha": 0.1, "beta": 0.8, "gamma": 0.3, "power": 2.4}
    ),
    "garch-ged": Variant("garch_ged", bm.GARCH(), ONE | {"shape": 1.4}),
    "ewma": Variant("ewma", bm.EWMA(None), {"mu": [0.05, -0.02], "decay": 0.99}),
    "component": Variant(
        "component",
        Component(),
        {"mu": 0.05, "omega": 0.01, "rho": 0.99, "phi": 0.05, "alpha": 0.2, "beta": 0.5},
    ),
    "garch-in-mean": Variant(
        "garch_in_mean",
        bm.GARCH(),
        ONE | {"alpha": 0.1, "beta": 0.82, "premium": 0.2},
        mean=bm.Constant(in_mean="variance"),
        options={"in_mean": "variance"},
    ),
    "bekk-in-mean": Variant(
        "bekk_in_mean",
        bm.BEKK("diagonal"),
        MATRIX | {"A": [0.3, 0.38], "B": [0.92, 0.88], "premium": [0.3, -0.2]},
        mean=bm.Constant(in_mean="volatility"),
    ),
    "dcc-variances-gjr": Variant(
        "dcc_spillover_gjr",
        bm.DCC(bm.GJR(), spillover="variances"),
        DYNAMIC
        | {"alpha": [[0.05, 0.05], [0.03, 0.15]], "beta": [[0.7, 0.06], [0.04, 0.72]]}
        | {"gamma": [0.12, -0.08]},
    ),
    "bekk-dummy": Variant(
        "bekk_regressors",
        bm.BEKK("scalar"),
        MATRIX | {"A": 0.3, "B": 0.9, "variance_slope": [[0.3, 0.2, 0.25]]},
    ),
    "vech-dummy": Variant(
        "vech",
        bm.VECH("diagonal"),
        PACKED
        | {"A": [0.1, 0.06, 0.14], "B": [0.75, 0.7, 0.7], "variance_slope": [[0.3, -0.1, 0.25]]},
    ),
}
