"""What the library shares with the rest of a process: its output, and the threads of BLAS."""

import io
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout

import pytest
from threadpoolctl import threadpool_info, threadpool_limits
from variants import VARIANTS

import bayes_mgarch as bm
from bayes_mgarch.support.printing import printable
from bayes_mgarch.support.threads import single_threaded


@pytest.mark.parametrize("encoding", ["cp1252", "cp932", "ascii"])
def test_everything_prints_in_a_legacy_encoding(rates, encoding):
    y = rates.iloc[:, :2].set_axis(["日経", "é"], axis=1)
    fit = VARIANTS["bekk-t"].model(y).fix(VARIANTS["bekk-t"].values)
    things = [variant.model(y.iloc[:, : variant.k]) for variant in VARIANTS.values()]
    things += [fit, fit.forecast(2), fit.spillovers(), bm.describe(y)]
    things += [bm.estimates_table({"BEKK": fit})]
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    with redirect_stdout(stream):
        print(*things, flush=True)
    text = stream.buffer.getvalue().decode(encoding)
    assert "alpha[i] e[t-i]" in text
    assert "\\u03" not in text  # Greek is spelled out


def test_only_what_the_output_lacks_is_replaced():
    for encoding, expected in ("cp1252", "sum e² chi"), ("utf-8", "Σ e² χ"):
        with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)):
            assert printable("Σ e² χ") == expected


def test_calls_that_overlap_give_blas_its_threads_back():
    def threads():
        return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}

    begun, overlapped = threading.Event(), threading.Event()

    @single_threaded
    def first():
        begun.set()
        overlapped.wait(10)
        return threads()

    @single_threaded
    def second(earlier):
        overlapped.set()
        return earlier.result()

    def set_threads(count):
        with ThreadPoolExecutor(1) as passing:  # a living thread would keep others from doing so
            passing.submit(threadpool_limits, count, "blas").result()

    single_threaded(threads)()  # loads every BLAS
    before = max(threads())
    set_threads(2)
    try:
        with ThreadPoolExecutor(1) as pool:
            earlier = pool.submit(first)
            begun.wait(10)
            assert second(earlier) == {1}
            assert threads() == {2}
    finally:
        set_threads(before)
