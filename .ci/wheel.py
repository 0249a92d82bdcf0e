"""Build the wheel, install it alone outside the checkout, and use what a plain install promises."""

import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
USE = """
import bayes_mgarch as bm
assert "site-packages" in bm.__file__, bm.__file__
bm.datasets.ecb_rates()[["USD"]].tail(500).to_excel("rates.xlsx")
bm.Model(bm.to_returns(bm.read("rates.xlsx"))).fit_mle().save("fit.nc")
bm.plots.volatility(bm.load("fit.nc")).savefig("volatility.png")
"""


def main(scratch: Path) -> None:
    def run(*command: str | Path) -> None:
        subprocess.run(command, cwd=scratch, check=True)

    # The wheel is built from the source distribution, which tries that one too.
    subprocess.run(
        [sys.executable, "-m", "build", "-o", scratch, ROOT], check=True, stdout=subprocess.DEVNULL
    )
    venv.create(scratch / "plain", with_pip=True)
    python, wheel = scratch / "plain/bin/python", next(scratch.glob("*.whl"))
    run(
        python,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-compile",
        "-c",
        ROOT / "constraints.txt",
        wheel,
    )
    run(scratch / "plain/bin/bayes-mgarch", "fit")
    run(python, "-c", USE)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
