"""Each kernel against its definition in scan or plain PyTensor, with both kinds of derivative."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from variants import evaluate

import bayes_mgarch as bm
from bayes_mgarch.backend.ops.base import KernelOp, lower_to_numba, push_through
from bayes_mgarch.backend.ops.columns import TakeColumns
from bayes_mgarch.backend.ops.feedback import Feedback
from bayes_mgarch.backend.ops.logarithm import LogProduct
from bayes_mgarch.backend.ops.mahalanobis import Mahalanobis
from bayes_mgarch.backend.ops.products import Outer
from bayes_mgarch.backend.ops.recursion import Recursion, RecursionPullback
from bayes_mgarch.backend.ops.scaling import Standardise
from bayes_mgarch.backend.ops.steps.step import Step, placeholder
from bayes_mgarch.backend.tape.tape import Tape
from bayes_mgarch.core.likelihood.density import log_density
from bayes_mgarch.support import vech

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)
N = 37  # two whole passes of the vector kernels, and a part of one


def uniform(*shapes, low=0.1, high=0.4):
    rng = np.random.default_rng(0)
    return [rng.uniform(low, high, shape) for shape in shapes]


def definite(k, n, seed=0):
    roots = np.random.default_rng(seed).standard_normal((n, k, k + 2))
    return vech.pack(roots @ roots.mT, k).T


def run(op, *arrays):
    node = op.make_node(*arrays)
    storage = [[None] for _ in node.outputs]
    op.perform(node, arrays, storage)
    return [cell[0] for cell in storage]


def small_step():
    """With a matrix, a lag that moves down, a start that is worked out, and a corner."""
    weight, matrix, x = placeholder(), placeholder(2, 2), placeholder(2)
    s, older = placeholder(2), placeholder(2)
    following = matrix @ pt.sqrt(s) + pt.exp(weight) * abs(x - 0.2) / (1 + older.sum())
    first = [weight * pt.diag(matrix), pt.ones(2)]
    return Step([weight, matrix], [x], [s, older], first, [following, s])


CASES = {
    "diagonal": (Recursion(), uniform((2, 1), (1, 2), (2, N), (2, 1), (1, 2), (2, 1))),
    "lags, held": (Recursion(2), uniform((2, N), (2, 2), (2, N), (2, 2), (3, 1), (2, 1))),
    "matrix": (Recursion(), uniform((3, 1), (2, 3, 4), (4, N), (4, 2), (1, 3, 3), (3, 1))),
    "matrix, held": (Recursion(1), uniform((2, N), (1, 2, 2), (2, N), (2, 1), (2, 2, 2), (2, 1))),
    "outer": (Outer(3), uniform((3, N))),
    "standardise": (Standardise(), uniform((3, N), (3, N))),
    "log product": (LogProduct(), uniform((3, N))),
    "mahalanobis": (Mahalanobis(3), [definite(3, N), *uniform((3, N))]),
    "mahalanobis, one matrix": (Mahalanobis(3), [definite(3, 1), *uniform((3, N))]),
    "mahalanobis, unit": (Mahalanobis(3, True), [definite(3, N), *uniform((3, N))]),
    "mahalanobis, one unit": (Mahalanobis(3, True), [definite(3, 1), *uniform((3, N))]),
    "feedback": (Feedback(small_step()), uniform((2, N), (5, 1))),
    "feedback, wide and held": (Feedback(small_step(), 3, 2), uniform((6, N), (15, 1))),
}


@pytest.mark.parametrize("case", CASES)
def test_kernel_and_definition_agree(case):
    op, values = CASES[case]
    inputs = [pt.tensor(shape=[1 if n == 1 else None for n in x.shape]) for x in values]
    tangents = [np.random.default_rng(1).standard_normal(x.shape) for x in values]
    count = 2 if isinstance(op, Mahalanobis | Standardise) else 1

    def scalar(outputs):
        return sum(pt.sin(y).sum() for y in outputs[:count])

    fast, plain = op(*inputs, return_list=True), op.definition(*inputs)
    forward = push_through(
        scalar(fast), dict(zip(inputs, map(pt.as_tensor, tangents), strict=True))
    )
    *ours, slope = evaluate(inputs, [*fast, *pt.grad(scalar(fast), inputs), forward], values)
    theirs = evaluate(inputs, [*plain, *pt.grad(scalar(plain), inputs)], values)
    for a, b in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-12)
    gradients = theirs[len(fast) :]
    assert slope == pytest.approx(sum(map(np.vdot, gradients, tangents)), rel=1e-9)


@pytest.mark.parametrize(
    "case",
    ["diagonal", "outer", "standardise", *(x for x in CASES if x.startswith(("maha", "feedback")))],
)
def test_the_derivative_ops_equal_their_definitions(case):
    op, values = CASES[case]
    inputs = [pt.tensor(shape=x.shape) for x in values]
    count = 1 if isinstance(op, Feedback) else 2
    value = sum(pt.sin(y).sum() for y in op(*inputs, return_list=True)[:count])
    derived = [*pt.grad(value, inputs), push_through(value, {x: pt.cos(x) for x in inputs})]
    nodes = [n for n in pytensor.graph.traversal.toposort(derived) if isinstance(n.op, KernelOp)]
    nodes = [node for node in nodes if type(node.op) is not type(op)]
    assert nodes
    for node in nodes:
        found = evaluate(inputs, [*node.outputs, *node.op.definition(*node.inputs)], values)
        for a, b in zip(found, found[len(node.outputs) :], strict=False):
            np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-12)


@seeded
@given(
    rows=st.integers(1, 18),
    n=st.integers(1, 70),
    p=st.integers(0, 3),
    q=st.integers(0, 3),
    hold=st.integers(0, 3),
    full=st.booleans(),
)
def test_recursion_equals_a_plain_loop(rows, n, p, q, hold, full):
    matrix = (rows,) * (1 + full)
    shapes = (rows, n), (p, *matrix), (rows, n), (rows, 1), (q, *matrix), (rows, 1)
    x, A, u, u0, B, s0 = values = uniform(*shapes, low=-0.3, high=0.3)
    apply, s = (np.dot if full else np.multiply), []
    for t in range(n):
        news = sum(apply(A[i], u[:, t - 1 - i] if t > i else u0[:, 0]) for i in range(p))
        memory = sum(apply(B[j], s[t - 1 - j] if t > j else s0[:, 0]) for j in range(q))
        s.append(s0[:, 0] if t < hold else x[:, t] + news + memory)
    np.testing.assert_allclose(run(Recursion(hold), *values)[0].T, s, rtol=1e-10, atol=1e-13)


@seeded
@given(
    rows=st.integers(1, 5),
    n=st.integers(1, 70),
    p=st.integers(0, 3),
    q=st.integers(0, 3),
    hold=st.integers(0, 20),
    full=st.booleans(),
    column=st.booleans(),
    before=st.integers(1, 3),
)
def test_the_recursions_pullback_equals_differences(rows, n, p, q, hold, full, column, before):
    matrix, start = (rows,) * (1 + full), (rows, before)
    shapes = (rows, 1 if column else n), (p, *matrix), (rows, n), start, (q, *matrix), start
    *values, g = uniform(*shapes, (rows, n), low=-0.3, high=0.3)
    gradients = run(RecursionPullback(hold), *values, *run(Recursion(hold), *values), g)
    for i, gradient in enumerate(gradients):
        step = 1e-6 * np.random.default_rng(i).standard_normal(values[i].shape)
        above, below = (
            np.vdot(g, run(Recursion(hold), *values[:i], x, *values[i + 1 :])[0])
            for x in (values[i] + step, values[i] - step)
        )
        assert np.vdot(gradient, step) == pytest.approx((above - below) / 2, rel=1e-6, abs=1e-14)


@pytest.mark.parametrize("case", CASES)
def test_no_kernel_writes_outside_its_outputs_or_uses_what_lies_beside_its_inputs(case):
    op, values = CASES[case]
    inputs = [pt.tensor(shape=x.shape) for x in values]
    value = sum(pt.sin(y).sum() for y in op(*inputs, return_list=True)[: 1 + ("maha" in case)])
    outputs = [value, *pt.grad(value, inputs)]
    for node in pytensor.graph.traversal.toposort(outputs):
        if isinstance(node.op, KernelOp):
            given = evaluate(inputs, node.inputs, values)
            expected = run(node.op, *given)
            memory, words, at = np.full(10_000, np.nan), [], 32
            for x in [*given, *expected]:
                words += [at, *x.shape]
                if len(words) <= sum(1 + y.ndim for y in given):
                    memory[at : at + x.size] = x.ravel()
                at += x.size + 32
            code = np.array(words + node.op.integers)
            routine = node.op.routine(node).ctypes
            routine(
                *(
                    x.ctypes.data_as(kind)
                    for x, kind in zip([memory, code], routine.argtypes, strict=True)
                )
            )
            whole = np.concatenate([x.ravel() for x in [*given, *expected]])
            np.testing.assert_allclose(memory[~np.isnan(memory)], whole, rtol=1e-12, atol=1e-14)


@seeded
@given(k=st.integers(1, 12), n=st.integers(1, 700), power=st.integers(-100, 100))
def test_mahalanobis_equals_numpy_over_its_range_of_scales(k, n, power):
    H, e = definite(k, n) * 10.0 ** (2 * power), uniform((k, n))[0] * 10.0**power
    logdet, quad, *_ = run(Mahalanobis(k), H, e)
    matrices = vech.unpack(H.T)
    np.testing.assert_allclose(logdet, np.linalg.slogdet(matrices)[1], rtol=1e-10, atol=1e-9)
    solved = np.linalg.solve(matrices, e.T[..., None])[..., 0]
    np.testing.assert_allclose(quad, (solved * e.T).sum(axis=1), rtol=1e-8)


@pytest.mark.parametrize("bad", [[1, 2, 1], [-1, 0, -1], [0, 0, 1], [np.nan, 0, 1], [np.inf, 0, 1]])
def test_an_indefinite_matrix_gives_infinity_in_its_own_row(bad):
    H = definite(2, 5)
    H[:, 3] = bad
    logdet, quad, *_ = run(Mahalanobis(2), H, np.ones((2, 5)))
    assert (logdet[3], quad[3]) == (np.inf, 0)
    assert np.isfinite(np.delete(logdet, 3)).all()


def test_the_vectorised_log_is_as_exact_as_numpys():
    x = np.concatenate([np.logspace(-307, 308, 20001), 1 + np.linspace(-0.5, 1, 20001)])
    np.testing.assert_allclose(run(LogProduct(), x[None])[0], np.log(x), rtol=1e-15, atol=0)
    outside = np.array([[0, -0.0, -1, np.nan, np.inf, 1e-320]])
    assert (run(LogProduct(), outside)[0] == np.inf).all()


def test_a_state_that_decays_through_the_denormals_stays_right():
    n, none = 9000, np.zeros((0, 1))
    zero, one = np.zeros((1, 1)), np.ones((1, 1))
    s = run(Recursion(), zero, none, np.zeros((1, n)), zero, 0.9 * one, one)[0][0]
    np.testing.assert_allclose(s, 0.9 ** np.arange(1, n + 1), rtol=1e-11, atol=1e-300)


def test_a_tape_equals_pytensor_on_indexing_broadcasting_and_special_functions():
    data, x = pt.dmatrix(), pt.vector(shape=(6,))
    m = x.reshape((2, 3))
    mixed = pt.concatenate([m.T @ data[:2], data[[2, 0, 0], ::-1] * x[::2, None]])
    value = pt.gammaln(1 + mixed**2).sum() + pt.erf(m[:, [1, 1, 2]].set(0.3) + m[0]).mean()
    outputs, values = [value, pt.grad(value, x), mixed], uniform((3, 20), 6)
    ours = Tape([data], [x], outputs).load(values[0])(values[1])
    for a, b in zip(ours, evaluate([data, x], outputs, values), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-12)


def test_digamma_on_a_tape():
    x, values = pt.vector(shape=(50,)), np.logspace(-2, 4, 50)
    found = Tape([], [x], [pt.psi(x)]).load()(values)[0]
    np.testing.assert_allclose(found, special.psi(values), rtol=1e-13, atol=1e-14)


def test_the_samplers_density_runs_the_kernels(rates):
    recording = log_density(bm.Model(rates)._problem, volume=True).recording
    called = {instruction.routine.address for instruction in recording.instructions}
    for op, values in (CASES[name] for name in ["diagonal", "outer", "mahalanobis"]):
        assert op.routine(op.make_node(*values)).address in called


def test_pytensors_numba_back_end_runs_the_kernel_without_scan_or_python(recwarn):
    lower_to_numba()
    op, values = CASES["diagonal"]
    inputs = [pt.dmatrix() for _ in values]
    function = pytensor.function(inputs, op(*inputs), mode="NUMBA")
    assert [type(node.op) for node in function.maker.fgraph.toposort()] == [Recursion]
    np.testing.assert_allclose(
        function(*values), evaluate(inputs, op.definition(*inputs), values)[0]
    )
    assert not [w for w in recwarn if "object mode" in str(w.message)]


def test_taking_columns_agrees_with_its_definition():
    x, positions = pt.dmatrix(), np.array([4.0, 0.0, 4.0, 2.0])
    both = TakeColumns()(x, positions), TakeColumns().definition(x, pt.as_tensor(positions))[0]
    ours, theirs = (evaluate([x], [y, pt.grad(pt.sin(y).sum(), x)], uniform((2, 6))) for y in both)
    for a, b in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(a, b)
