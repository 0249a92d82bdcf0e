"""Record a release: `python tests/releases/record.py VERSION`, with that release installed.

It writes a new folder beside this file, which the tests here then hold every later release to.
A folder, once made, is never changed.
"""

import json
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import cases
import interface

import bayes_mgarch as bm


def write(path, record):
    """One line for each entry of each section, so that the file can be read and compared."""
    sections = []
    for section, entries in record.items():
        lines = [f"  {json.dumps(name)}: {json.dumps(x)}" for name, x in entries.items()]
        sections.append(f"{json.dumps(section)}: {{\n" + ",\n".join(lines) + "\n}")
    path.write_text("{\n" + ",\n".join(sections) + "\n}\n")


def main(folder):
    folder.mkdir()
    rates = bm.datasets.ecb_rates()[["USD", "GBP", "JPY"]]
    bm.to_returns(rates).loc["2020":].iloc[:300].round(4).to_csv(folder / "returns.csv")
    y, fits, backtests = cases.returns(folder), {}, {}
    for name, make in cases.fits(y).items():
        fit = make()
        fit.save(folder / f"{name}.nc")
        fits[name] = cases.figures_of_fit(fit)
    for name, (model, options) in cases.backtests(y).items():
        result = bm.backtest(model, **options, checkpoint=folder / f"{name}.db", cores=1)
        backtests[name] = cases.figures_of_backtest(result)
        # As if the run had been cut off in its second stretch.
        with closing(sqlite3.connect(folder / f"{name}.db", autocommit=True)) as database:
            assert database.execute("DELETE FROM stretches WHERE number > 0").rowcount == 1
            database.execute("VACUUM")
    write(folder / "fits.json", fits)
    write(folder / "backtests.json", backtests)
    write(folder / "python.json", interface.python_interface(folder))
    write(folder / "commands.json", interface.command_line())


if __name__ == "__main__":
    print(f"Recording the bayes_mgarch in {Path(bm.__file__).parent}")
    main(Path(__file__).parent / sys.argv[1])
