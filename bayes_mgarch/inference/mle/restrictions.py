"""Linear restrictions on the parameters: reading them, and telling when χ² fails for them."""

import ast
import re
from collections.abc import Sequence

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.constraints import violation
from bayes_mgarch.parts.parameters import Semidefinite
from bayes_mgarch.support.notes import Note
from bayes_mgarch.support.wording import listed

ON_BOUND = "the null lies on a bound of the constraints"
UNIDENTIFIED = "{} is not identified under the null"
SINGULAR = "{} enters squared, so its information is singular at 0"
# An error message lists at most this many labels, which covers most models of two series.
_LABELS_SHOWN = 30
# A standardised value below this is zero but for rounding.
_ROUNDING = 1e-9
# The null is on a bound if a standardised step of this length from it breaks a constraint.
_STEP = 1e-6
# The test for a semidefinite matrix has a tolerance of its own, so its step must be longer.
_STEP_IN_MATRIX = 1e-3


def _linear(node: ast.expr, terms: list[np.ndarray], size: int) -> np.ndarray:
    """The coefficients on (theta, 1) of one side of an equation, with a row for each entry if it
    names a whole array. A name `_i` in the syntax tree stands for `terms[i]`."""
    match node:
        case ast.Constant(int() | float() as number):
            return number * np.eye(1, size + 1, size)
        case ast.Name(name):
            return terms[int(name.removeprefix("_"))]
        case ast.UnaryOp(ast.USub() | ast.UAdd() as op, operand):
            return _linear(operand, terms, size) * (-1 if isinstance(op, ast.USub) else 1)
        case ast.BinOp(left, op, right):
            a, b = _linear(left, terms, size), _linear(right, terms, size)
            if isinstance(op, ast.Add | ast.Sub):
                return a + b if isinstance(op, ast.Add) else a - b
            if isinstance(op, ast.Mult) and not (a[:, :-1].any() and b[:, :-1].any()):
                return a * b[:, -1:] if a[:, :-1].any() else a[:, -1:] * b
            if isinstance(op, ast.Div) and not b[:, :-1].any() and b[:, -1].all():
                return a / b[:, -1:]
    raise ValueError


def _equation(problem: Problem, text: str) -> np.ndarray:
    """The coefficients (restriction, entry + 1) on (theta, 1) of the left side less the right."""
    layout = problem.layout
    entries = {label: np.array([i]) for i, label in enumerate(problem.labels)}
    entries |= {name: index.ravel() for name, index in layout.index.items()}
    names = (re.escape(x).replace(r",\ ", r",\s*") for x in sorted(entries, key=len, reverse=True))
    spelled = {re.sub(r",\s*", ",", name): found for name, found in entries.items()}
    terms: list[np.ndarray] = []

    def term(found: re.Match[str]) -> str:
        own = layout.twin[spelled[re.sub(r",\s*", ",", found[0])]]
        terms.append(1.0 * (own[:, None] == np.arange(layout.size + 1)))
        return f"_{len(terms) - 1}"

    try:
        plain = re.sub(rf"(?<!\w)(?:{'|'.join(names)})(?![\w\[])", term, text)
        sides = (ast.parse(side.strip(), mode="eval").body for side in re.split("==?", plain))
        left, right = (_linear(side, terms, layout.size) for side in sides)
        return left - right
    except (ValueError, SyntaxError, IndexError):
        labels = problem.labels[problem.free]
        raise ValueError(
            f'{text!r} is not a linear equation in the parameters, such as "{labels[-1]} = 0". '
            f"They are {listed(labels, _LABELS_SHOWN)}; a name without "
            "brackets stands for each of its entries."
        ) from None


def read(problem: Problem, equations: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Parse the equations into R theta = q, where R (restriction, free entry) has full row rank."""
    if not equations or not all(isinstance(text, str) for text in equations):
        raise ValueError('Give each restriction as a string, such as "alpha + beta = 1".')
    rows = np.concatenate([_equation(problem, text) for text in equations])
    R, q = rows[:, :-1][:, problem.free], -rows @ np.append(np.nan_to_num(problem.held), 1)
    R, q = R[R.any(axis=1)], q[R.any(axis=1)]
    if not len(R):
        raise ValueError("The restrictions involve no free parameter. Test one that is estimated.")
    kept: list[int] = []
    for i in range(len(R)):
        if np.linalg.matrix_rank(R[[*kept, i]]) > len(kept):
            kept.append(i)
    reached = R @ np.linalg.lstsq(R[kept], q[kept])[0]
    if not np.allclose(reached, q, atol=_ROUNDING * np.abs(q).max()):
        raise ValueError("The restrictions contradict one another. Drop one of them.")
    return R[kept], q[kept]


def irregularities(problem: Problem, theta: np.ndarray, R: np.ndarray, q: np.ndarray) -> list[str]:
    """Why a test of R theta = q is not χ², judged at the null's nearest point to theta."""
    layout, free, scale = problem.layout, problem.free, problem.units.scale
    # In standardised values, each column leads away from one restriction. Entries move in
    # proportion to their size, so that a small one is not pushed over its bound without need.
    ease = np.sqrt(np.abs(theta / scale)[free] + _STEP)
    away = np.zeros((layout.size, len(R)))
    away[free] = ease[:, None] * np.linalg.pinv(R * scale[free] * ease)
    away = away[layout.twin]
    null = theta / scale - away @ (R @ theta[free] - q)
    involved = (np.abs(away) > _ROUNDING * np.abs(away).max(axis=0)).any(axis=1)
    zero = (involved | ~np.isnan(problem.held)) & (np.abs(null) < _ROUNDING)
    known, step, found = involved | ~np.isnan(problem.held), np.full(layout.size, _STEP), []
    for parameter in layout.parameters:
        entries = layout.entries(parameter)
        if isinstance(parameter.support, Semidefinite) and involved[entries].any():
            # Such a matrix can be judged only as a whole, and less finely.
            known[entries], step[entries] = True, _STEP_IN_MATRIX
        if parameter.signless and zero[entries].all() and involved[entries].any():
            found.append(SINGULAR.format(parameter.name))
    for parameter in layout.parameters:
        drivers = [layout.index[name] for name in parameter.driven_by if name in layout.index]
        if drivers and parameter.name != "omega":
            off = np.all([np.atleast_1d(zero[x]).all(axis=0) for x in drivers], axis=0)
            if (off & np.atleast_1d(free[layout.index[parameter.name]]).any(axis=0)).any():
                found.append(UNIDENTIFIED.format(parameter.name))
    directions = step * (away / np.abs(away).max(axis=0)).T
    nearby = np.where(known, null + np.concatenate([directions, -directions]), np.nan)
    if any(violation(layout, point, problem.k) for point in nearby):
        found.insert(0, ON_BOUND)
    return found


def caveat(reasons: Sequence[str]) -> str:
    """The warning for these `irregularities`; empty if there are none."""
    if not reasons:
        return ""
    return Note(
        f"χ² does not hold, so the p-value is a rough guide at best: {'; '.join(reasons)}.",
        "Use a Lagrange-multiplier test (statistics.arch_lm for ARCH effects), or compare().",
        command_line="Use a Lagrange-multiplier test, or bayes-mgarch compare.",
    )
