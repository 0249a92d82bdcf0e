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
