import os
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
REFERENCE = Path(os.environ.get("BAYES_MGARCH_REFERENCE", ROOT.parent / "shared" / "reference"))


@pytest.fixture(scope="session")
def reference():
    """Read a file of outside data, which may not be redistributed, or skip the test."""

    def read(name, **options):
        if not REFERENCE.is_dir():
            pytest.skip(f"no reference data at {REFERENCE}; set BAYES_MGARCH_REFERENCE")
        return pd.read_csv(REFERENCE / name, **options)

    return read


@pytest.fixture(scope="session")
def rates():
    """The main job's returns: USD, GBP and JPY per euro, the latest 2,000."""
    import bayes_mgarch as bm

    return bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP", "JPY"]]).iloc[-2000:]
