"""A command that ends early, and what differs on Windows."""

import errno
import io
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from bayes_mgarch.api.backtesting import run as backtesting
from bayes_mgarch.cli import main
from bayes_mgarch.cli.rewording import shell_word
from bayes_mgarch.support.errors import WorkerDied
from bayes_mgarch.support.workers import spread

BACKTEST = "backtest --columns USD --last 900 --window 300 --refit-every 30 --cores 1 --quiet"
BACKTEST += " --volatility ConstantCovariance --dist normal --mean zero --fixed omega=0.2"
# Each worker says who it is, and then works for longer than any test waits.
ENDLESS = """
import os, time
from bayes_mgarch.support.workers import spread
def work(*_):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(300)
list(spread(work, None, {0: 0, 1: 1}, 2, None))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it relies on POSIX signals")
def test_workers_end_with_their_parent():
    command = [sys.executable, "-c", ENDLESS]
    root, quiet = Path(__file__).parents[2], subprocess.DEVNULL
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=quiet, cwd=root) as parent:
        assert len({int(parent.stdout.readline()) for _ in range(2)}) == 2
        parent.terminate()
        # The workers hold the pipe open for as long as they live.
        assert parent.communicate(timeout=60)[0] == b""


def test_a_worker_that_dies_is_named_as_the_cause():
    def work(_, task, __):
        return os._exit(9) if task else time.sleep(300)

    with pytest.raises(WorkerDied, match="out of memory"):
        list(spread(work, None, {0: 0, 1: 1}, 2, None))


def terminate():
    signal.raise_signal(signal.SIGTERM)


def die():
    raise WorkerDied("A worker process died.")


@pytest.mark.parametrize(("end", "code", "words"), [(terminate, 143, "SIGTERM"), (die, 4, "died")])
def test_an_early_end_keeps_the_checkpoint(end, code, words, tmp_path, monkeypatch, capsys):
    def one_result(*arguments):
        yield next(spread(*arguments))
        end()

    arguments = [*BACKTEST.split(), "--checkpoint", str(path := tmp_path / "windows")]
    with monkeypatch.context() as patch:
        patch.setattr(backtesting, "spread", one_result)
        assert main(arguments) == code
    message = capsys.readouterr().err
    assert words in message
    assert f"kept in {path}" in message
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("SELECT count(*) FROM stretches").fetchone() == (1,)
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    assert main(arguments) == 0


@pytest.mark.parametrize("number", [errno.EPIPE, errno.EINVAL], ids=["posix", "windows"])
def test_a_closed_pipe_ends_the_command_quietly(number, monkeypatch, capsys):
    class Closed(io.StringIO):
        def write(self, _):
            raise OSError(number, os.strerror(number))

    monkeypatch.setattr(sys, "stdout", Closed())
    assert main(["describe", "--quiet", "--last", "100"]) == 141
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("text", "in_cmd", "in_sh"),
    [
        ("USD,JPY", "USD,JPY", "USD,JPY"),
        ("Adj Close", '"Adj Close"', '"Adj Close"'),
        ("S&P", '"S&P"', '"S&P"'),
        ("US$", '"US$"', "'US$'"),
        ('"a, b",c', r'"\"a, b\",c"', "'\"a, b\",c'"),
        ("C:\\my data\\", '"C:\\my data\\\\"', "'C:\\my data\\'"),
    ],
)
def test_advice_is_quoted_for_the_users_shell(text, in_cmd, in_sh, monkeypatch):
    for platform, expected in (("win32", in_cmd), ("linux", in_sh)):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "platform", platform)
            found = shell_word(text)
        assert found == expected
