"""The routines that are not kernels: elementwise loops, indexing, and the loop that calls all."""

from functools import cache
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pytensor.graph import Apply

from bayes_mgarch.backend.internals.of_pytensor import numba_dispatch
from bayes_mgarch.backend.ops.jit import ROUTINE, call, callback, helper, shifted
from bayes_mgarch.backend.tape.views import SHORT_LOOP

# Truth values are 0.0 and 1.0.
_FORMULAS = {
    ps.Pow: "a ** b",
    ps.LT: "a < b",
    ps.LE: "a <= b",
    ps.GT: "a > b",
    ps.GE: "a >= b",
    ps.EQ: "a == b",
    ps.Switch: "b if a else c",
    ps.Sqr: "a * a",
    ps.Abs: "abs(a)",
    ps.Sign: "(a > 0) * 1.0 - (a < 0)",
    ps.Sqrt: "np.sqrt(a)",
    ps.Exp: "np.exp(a)",
    ps.Log: "np.log(a)",
    ps.GammaLn: "math.lgamma(a)",
    ps.Psi: "digamma(a)",
}
# From here on, five terms of the digamma function's series are exact to rounding.
_DIGAMMA_SERIES_FROM = 12


@helper
def _digamma(x: float) -> float:
    """The digamma function for x > 0, by its recurrence and then its asymptotic series."""
    if not x > 0:
        return np.nan
    shift = 0.0
    while x < _DIGAMMA_SERIES_FROM:
        shift, x = shift - 1 / x, x + 1
    r = 1 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return shift + np.log(x) - 0.5 / x - series


def _inner_loop(formula: str, names: str, strides: str, assign: str) -> list[str]:
    """One row. Each operand's stride is "1", "0" or, if it is anything else, "s"."""
    cell = {"1": "{0}_at[t]", "0": "{0}_at[0]", "s": "{0}_at[t * {0}_step]"}
    reads = {n: f"{n} = {cell[s].format(n)}" for n, s in zip(names, strides[1:], strict=True)}
    fixed = [line for line, s in zip(reads.values(), strides[1:], strict=True) if s == "0"]
    result = "partial" if strides[0] == "0" else cell[strides[0]].format("out")
    body = [
        *(x for x in reads.values() if x not in fixed),
        f"{result} {assign} {formula}",
    ]
    loop = [*fixed, "for t in range(n):", *(f"    {line}" for line in body)]
    return ["partial = 0.0", *loop, "out_at[0] += partial"] if strides[0] == "0" else loop


def _loops(formula: str, arity: int, accumulate: bool, **scope: Any) -> Any:
    """A routine that applies a formula to each element, in three nested loops.

    Its words are the three lengths, then an offset and three strides for the output and for each
    argument.
    """
    names, assign = "abcdef"[:arity], "+=" if accumulate else "="
    operands = ["out", *names]
    places = {x: 3 + 4 * p for p, x in enumerate(operands)}
    # The cases that a long row comes in; written apart, they vectorise.
    quick = {1: ["11", "10"], 2: ["111", "110", "101"], 3: ["1111", "1011", "1101"]}.get(arity, [])
    if accumulate:
        quick += ["01"] if arity == 1 else ["011", "010", "001"]
    row = [
        f"{x}_at = shifted(memory, words[{at}] + i * words[{at + 1}] + j * words[{at + 2}])"
        for x, at in places.items()
    ]
    for strides in quick:
        matches = " and ".join(f"{x}_step == {s}" for x, s in zip(operands, strides, strict=True))
        lines = [*_inner_loop(formula, names, strides, assign), "continue"]
        row += [f"if n > {SHORT_LOOP} and {matches}:", *(f"    {line}" for line in lines)]
    row += _inner_loop(formula, names, "s" * len(operands), assign)
    source = [
        "def run(memory, words):",
        "    n = words[2]",
        # Half of a graph is arithmetic on single numbers, which should not pay for a loop's set-up.
        "    if n == 1:",
        *(f"        {x} = memory[words[{places[x]}]]" for x in names),
        f"        memory[words[3]] {assign} {formula}",
        "        return",
        *(f"    {x}_step = words[{at + 3}]" for x, at in places.items()),
        "    for i in range(words[0]):",
        "        for j in range(words[1]):",
        *(f"            {line}" for line in row),
    ]
    return callback("\n".join(source), ROUTINE, __name__, digamma=_digamma, **scope)


@cache
def formula(text: str, arity: int, accumulate: bool = False) -> Any:
    """out = text, or out += text, in the arguments a, b, c."""
    return _loops(text, arity, accumulate)


_borrowed: dict[Any, Any] = {}


def scalar_function(node: Apply) -> Any:
    """The routine for an elementwise node. What only a user's prior needs comes from PyTensor."""
    op = node.op.scalar_op
    if type(op) in _FORMULAS:
        return formula(_FORMULAS[type(op)], len(node.inputs))
    dtypes = tuple(x.dtype for x in node.inputs)
    if (op, dtypes) not in _borrowed:
        scalar_node = op.make_node(*(ps.get_scalar_type(dtype)() for dtype in dtypes))
        typed = [f"np.{dtype}({name})" for dtype, name in zip(dtypes, "abcdef", strict=False)]
        function = numba_dispatch().numba_funcify(op, node=scalar_node)
        text = f"function({', '.join(typed)})"
        _borrowed[op, dtypes] = _loops(text, len(dtypes), False, tag=str(op), function=function)
    return _borrowed[op, dtypes]


_INDEXED = """
def run(memory, words):
    for run in range(words[2]):
        to = shifted(memory, words[0] + words[3 + 3 * run])
        source = shifted(memory, words[1] + words[4 + 3 * run])
        for t in range(words[5 + 3 * run]):
            to[t] {}= source[t]
"""


@cache
def indexed(accumulate: bool) -> Any:
    """A routine that copies or adds runs of elements.

    Its words are the offsets of output and source, a count, and (to, from, length) for each run.
    """
    return callback(_INDEXED.format("+" if accumulate else ""), ROUTINE, __name__)


@helper
def play(memory: Any, code: Any) -> None:
    """Each instruction is a routine's address, its own length, and its words. 0 ends the list."""
    while code[0]:
        call(code[0], (memory, shifted(code, 2)))
        code = shifted(code, code[1])


@cache
def player() -> Any:
    """`play`, compiled."""
    return callback("def run(memory, words): play(memory, words)", ROUTINE, __name__, play=play)
