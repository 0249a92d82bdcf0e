"""Print a step as loops for Numba: its path, its pullback and its pushforward.

A kernel runs `width` recursions of the same form, one after another. Entry i of recursion b is
row i × width + b of each array. The state stays as it starts for the first `hold` rows.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from hashlib import sha256
from typing import Any

import numpy as np
import pytensor.scalar as ps

from bayes_mgarch.backend.internals.of_pytensor import compile_numba_function_src, numba_dispatch
from bayes_mgarch.backend.ops.jit import helper
from bayes_mgarch.backend.ops.steps.derivatives import pull, push
from bayes_mgarch.backend.ops.steps.program import Program
from bayes_mgarch.backend.ops.steps.scalars import (
    AFTER_LOOP,
    BEFORE_LOOP,
    IN_LOOP,
    Number,
    Scalar,
    gives_truth,
)

_SIGNS = {ps.Add: "+", ps.Sub: "-", ps.Mul: "*", ps.TrueDiv: "/"}

_FORWARD = """
def kernel(u, theta, path, before, last, hold, width):
    for b in range(width):
        {before_loop}
        {start}
        for t in range(u.shape[1]):
            {store_before}
            if t >= hold:
                {in_loop}
                {advance}
            {store_path}
        {store_last}
"""

_PULLBACK = """
def kernel(u, theta, before, g_path, g_u, g_theta, hold, width):
    for b in range(width):
        {before_loop}
        {start}
        for back in range(u.shape[1]):
            t = u.shape[1] - 1 - back
            {add_path}
            if t >= hold:
                {in_loop}
                if g_u.size:
                    {store_row}
                {advance}
            elif g_u.size:
                {clear_row}
        {after_loop}
        {store_constants}
"""

_PUSHFORWARD = """
def kernel(u, theta, before, d_u, d_theta, d_path, hold, width):
    for b in range(width):
        {before_loop}
        {start}
        for t in range(u.shape[1]):
            if t >= hold:
                {in_loop}
                {advance}
            {store_path}
"""


def _cell(array: str, entry: int, column: str = "t") -> str:
    """The source for one entry of a packed array."""
    return f"{array}[{entry} * width + b, {column}]"


def _stored(array: str, values: Iterable[Number], column: str = "t") -> list[str]:
    """Statements that store the values in successive entries of an array."""
    return [f"{_cell(array, i, column)} = {x}" for i, x in enumerate(values)]


def _cells(array: str, inputs: Iterable[Scalar], column: str = "t") -> dict[Scalar, str]:
    """For each input, the source that reads it from an array."""
    return {x: _cell(array, i, column) for i, x in enumerate(inputs)}


def _assigned(inputs: Sequence[Scalar], values: Sequence[Number]) -> list[str]:
    """Statements that assign all values at once, as one may be another input, such as a lag."""
    pairs = list(zip(inputs, values, strict=True))
    moved = [x for x in inputs if x in values]
    return [f"old_{x} = {x}" for x in moved] + [
        f"{x} = old_{value}" if value in moved else f"{x} = {value}" for x, value in pairs
    ]


# B_2k / (2k)! for k = 1 to 5, which are the weights of the Euler-Maclaurin series.
_BERNOULLI_TERMS = (1 / 12, -1 / 720, 1 / 30240, -1 / 1209600, 1 / 47900160)
# From this x plus twice the order, those terms are exact to rounding.
_SERIES_FROM = 20
# The recurrence takes a step for each unit of x, so it is not run from further down than this.
_LOWEST_ARGUMENT = -1e6


@helper
def _polygamma(n: float, x: float) -> float:
    """For n ≥ 1, as (-1)^(n+1) n! ζ(n + 1, x). Numba has no version of SciPy's function."""
    if not x > _LOWEST_ARGUMENT:
        return np.nan
    zeta = 0.0
    while x < _SERIES_FROM + 2 * n:
        zeta, x = zeta + x ** -(n + 1), x + 1
    zeta += x**-n * (1 / n + 0.5 / x)
    term, order = (n + 1) * x ** -(n + 2), n + 2
    for weight in _BERNOULLI_TERMS:
        zeta += weight * term
        term, order = term * order * (order + 1) / (x * x), order + 2
    return (-1.0) ** (n + 1) * math.gamma(n + 1) * zeta


@cache
def _compiled_operation(op: Any, arity: int) -> Any:
    """NumPy's function, which Numba knows, or else PyTensor's own translation."""
    if isinstance(op, ps.PolyGamma):
        return _polygamma
    name = getattr(op, "nfunc_spec", None) and op.nfunc_spec[0]
    if name and "." not in name and not isinstance(op, ps.Switch):
        return getattr(np, name)
    node = op.make_node(*(ps.float64() for _ in range(arity)))
    return numba_dispatch().numba_funcify(op, node=node)


def _formula(scalar: Scalar) -> str:
    """The source of one expression, in the names of its arguments."""
    op, arguments = scalar.op, list(map(str, scalar.arguments))
    if type(op) in _SIGNS:
        return f" {_SIGNS[type(op)]} ".join(arguments)
    call = f"{type(op).__name__}({', '.join(arguments)})"
    return f"1.0 * {call}" if gives_truth(op) else call


def _function(
    template: str, work: list[Scalar], cells: dict[Scalar, str], **blocks: list[str]
) -> Callable[..., None]:
    """The template, with each expression at its stage. Inputs are read from their `cells`."""
    stages = {BEFORE_LOOP: "before_loop", IN_LOOP: "in_loop", AFTER_LOOP: "after_loop"}
    blocks |= {name: [] for name in stages.values()}
    scope: dict[str, Any] = {"__name__": __name__, "inf": np.inf, "nan": np.nan}
    for x in work:
        if x.op or x in cells:
            blocks[stages[x.stage]].append(f"{x} = {cells.get(x) or _formula(x)}")
        if x.op and type(x.op) not in _SIGNS:
            scope[type(x.op).__name__] = _compiled_operation(x.op, len(x.arguments))
    lines = []
    for line in template.splitlines():
        indent, _, name = line.removesuffix("}").partition("{")
        lines += [indent + text for text in blocks[name] or ["pass"]] if name else [line]
    source = "\n".join(lines)
    # Compiled code is kept under the kernel's name, so an edited step never meets an old one.
    name = f"step_{sha256(source.encode()).hexdigest()[:32]}"
    return compile_numba_function_src(source.replace("kernel", name, 1), name, scope)


def _given(program: Program) -> dict[Scalar, str]:
    """Where the constants and the row are read from."""
    return _cells("theta", program.constants, "0") | _cells("u", program.row)


def forward(program: Program) -> Callable[..., None]:
    """The kernel that runs the recursion, and keeps the state before each observation."""
    state = program.state
    return _function(
        _FORWARD,
        program.work,
        _given(program),
        start=_assigned(state, program.first),
        store_before=_stored("before", state),
        advance=_assigned(state, program.following),
        store_path=_stored("path", state[: program.shown]),
        store_last=_stored("last", state, "0"),
    )


def pullback(program: Program) -> Callable[..., None]:
    """The kernel that runs backwards in time, for the gradient in the rows and the constants."""
    table, work, guarded = program.table, program.work, program.may_discard_infinities
    steady = [x for x in work if x.stage == BEFORE_LOOP]
    moving = [x for x in work if x.stage == IN_LOOP]

    g_state = table.inputs("g_state", len(program.state), IN_LOOP)
    in_row = pull(moving, zip(program.following, g_state, strict=True), guarded)
    g_earlier, g_row = ([in_row.get(x, 0.0) for x in xs] for xs in (program.state, program.row))

    # What depends on the constants alone sums its cotangent over the rows, and passes it on once.
    gathering = [x for x in steady if in_row.get(x, 0.0) != 0]
    totals = table.inputs("total", len(gathering), IN_LOOP)
    grown = [total + in_row[x] for total, x in zip(totals, gathering, strict=True)]
    carried, updated = [*g_state, *totals], [*g_earlier, *grown]
    final = table.inputs("final", len(carried), AFTER_LOOP)
    at_end = pull(steady, zip([*program.first, *gathering], final, strict=True), guarded)
    g_constants = [at_end.get(x, 0.0) for x in program.constants]

    cells = _given(program) | _cells("before", program.state)
    return _function(
        _PULLBACK,
        table.needed_for([*updated, *g_row, *g_constants]),
        cells | dict(zip(final, map(str, carried), strict=True)),
        start=_assigned(carried, [0.0] * len(carried)),
        add_path=[f"{g} += {x}" for g, x in _cells("g_path", g_state[: program.shown]).items()],
        store_row=_stored("g_u", g_row),
        advance=_assigned(carried, updated),
        clear_row=_stored("g_u", [0.0] * len(g_row)),
        store_constants=_stored("g_theta", g_constants, "0"),
    )


def pushforward(program: Program) -> Callable[..., None]:
    """The kernel that carries a tangent of the rows and constants forwards in time."""
    table = program.table
    d_constants = table.inputs("d_constant", len(program.constants), BEFORE_LOOP)
    d_row = table.inputs("d_row", len(program.row), IN_LOOP)
    d_state = table.inputs("d_state", len(program.state), IN_LOOP)
    inputs = [*program.constants, *program.row, *program.state]
    given = zip(inputs, [*d_constants, *d_row, *d_state], strict=True)
    tangents = push(program.work, given, program.may_discard_infinities)
    d_first = [tangents.get(x, 0.0) for x in program.first]
    d_following = [tangents.get(x, 0.0) for x in program.following]

    cells = _given(program) | _cells("before", program.state)
    return _function(
        _PUSHFORWARD,
        table.needed_for([*d_first, *d_following]),
        cells | _cells("d_theta", d_constants, "0") | _cells("d_u", d_row),
        start=_assigned(d_state, d_first),
        advance=_assigned(d_state, d_following),
        store_path=_stored("d_path", d_state[: program.shown]),
    )
