"""A step that is taken apart into scalars gives what PyTensor gives."""

import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from variants import evaluate

from bayes_mgarch.backend.ops.feedback import Feedback
from bayes_mgarch.backend.ops.steps.derivatives import pull
from bayes_mgarch.backend.ops.steps.scalars import Evaluator
from bayes_mgarch.backend.ops.steps.step import Step, placeholder

# Each takes a matrix (2, 2) and a vector (2,) of numbers between 0.1 and 0.9.
EXPRESSIONS = {
    "products": lambda M, v: M.T @ pt.outer(v, v) @ M + (v @ M @ v) * pt.eye(2),
    "diagonals": lambda M, v: pt.diag(v) @ M + pt.diag(M) + pt.trace(M) + pt.tril(M),
    "einsum": lambda M, v: pt.einsum("ij,j->ij", M, v) + pt.linalg.kron(M, M)[1:3, :2],
    "indexing": lambda M, v: M[[1, 1], ::-1][0].set(v)[[0, 0], [1, 1]].inc(v),
    "joining": lambda M, v: pt.concatenate([pt.stack([v[1], 2.0]), pt.roll(M.ravel(), 1)]),
    "repeating": lambda M, v: pt.tile(v, 2) * pt.repeat(v, 2) + pt.ones_like(M).ravel() * M[0, 1],
    "reductions": lambda M, v: M.prod(axis=0) + M.max(axis=1) + M.mean() + v.min() + M.std(),
    "truth": lambda M, v: v * ((v < 0.5) & ~(M[0] > 0.5) | (M > 0.2).all()) + (M > 0.5).sum() * v,
    "choices": lambda M, v: pt.switch(v > 0.5, v**3, -v) + pt.clip(M, 0.3, 0.6) + pt.sign(v - 0.5),
    "powers": lambda M, v: v**M + v**-0.5 + 2**v + pt.sqrt(v) / M + abs(v - M) ** 1.5,
    "logs": lambda M, v: pt.log1p(v) * pt.tanh(M) + pt.sigmoid(v) + pt.softplus(M) + pt.expm1(v),
    "special": lambda M, v: pt.gammaln(v) + pt.erf(M) + pt.gamma(v) + pt.erfc(v) + pt.psi(v),
    "softmax": lambda M, v: pt.special.softmax(v, axis=0) + pt.logsumexp(M),
}


def as_step(expression):
    M, v = placeholder(2, 2), placeholder(2)
    weights = np.random.default_rng(0).uniform(1, 2, 8)
    flat = expression(M, v).ravel()
    result = (flat * pt.as_tensor(weights)[: flat.size]).sum()
    return Step([M], [v], [placeholder()], [pt.zeros(())], [result])


@pytest.mark.parametrize("rewritten", [False, True])
@pytest.mark.parametrize("name", EXPRESSIONS)
def test_value_and_gradient_equal_pytensors(name, rewritten):
    def expression(M, v):
        # A logistic function that is written out has the whole step rewritten.
        return EXPRESSIONS[name](M, v) / (1 + pt.exp(v[0]) if rewritten else 1)

    step, numbers = as_step(expression), np.array([0.7, 0.25, 0.45, 0.55, 0.35, 0.8])
    inputs, result = [*step.constants, *step.row], step.following[0]
    values = [numbers[:4].reshape(2, 2), numbers[4:]]
    expected = evaluate(inputs, [result, *pt.grad(result, inputs)], values)

    assert step.obstacle is None
    program = step.program()
    scalars = [*program.constants, *program.row]
    cotangents = pull(program.work, [(program.following[0], 1.0)])
    results = [*program.following, *(cotangents.get(x, 0.0) for x in scalars)]
    found = Evaluator(program.table, scalars, results)(list(numbers))
    assert_allclose(found, np.concatenate([x.ravel() for x in expected]), rtol=1e-12)


def test_a_kernel_has_every_kind_of_operation():
    def together(M, v):
        return sum(EXPRESSIONS[name](M, v) for name in ["truth", "choices", "logs", "special"])

    rng, op = np.random.default_rng(0), Feedback(as_step(together))
    inputs, values = [pt.dmatrix(), pt.dmatrix()], [rng.uniform(size=n) for n in [(2, 9), (4, 1)]]
    ours, theirs = (
        evaluate(inputs, [path, *pt.grad(path.sum(), inputs)], values)
        for path in (op(*inputs)[0], op.definition(*inputs)[0])
    )
    for a, b in zip(ours, theirs, strict=True):
        assert_allclose(a, b, rtol=1e-11)


@pytest.mark.parametrize(
    ("expression", "obstacle"),
    [
        (pt.linalg.solve, "Solve"),
        (lambda M, v: M[(v[0] > 0.5).astype("int64")], "an index that depends"),
        (lambda M, v: (v[0] * np.arange(4000.0)).sum(), "operations"),
    ],
)
def test_what_cannot_be_generated_is_named(expression, obstacle):
    assert obstacle in as_step(expression).obstacle


def test_steps_are_equal_if_they_do_the_same_work():
    for function in (lambda M, v: M @ v, pt.linalg.solve):
        same, again, other = (
            as_step(lambda M, v, c=c, f=function: f(M, v + c)) for c in (0.1, 0.1, 0.1 + 1e-14)
        )
        assert same == again != other
