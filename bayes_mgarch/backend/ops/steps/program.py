"""A step as scalar expressions, and what can be read from them."""

from dataclasses import dataclass
from typing import Any

import pytensor.scalar as ps

from bayes_mgarch.backend.ops.steps.scalars import IN_LOOP, Number, Scalar, Table, gives_truth

_CORNERS = ps.Abs | ps.Sign | ps.Maximum | ps.Minimum | ps.Switch | ps.Floor | ps.Ceil | ps.Trunc


def _is_exponential(x: Number) -> bool:
    return isinstance(x, Scalar) and isinstance(x.op, ps.Exp)


@dataclass(frozen=True)
class Program:
    """The state starts at `first`, and each row takes it to `following`."""

    table: Table
    constants: list[Scalar]
    row: list[Scalar]
    state: list[Scalar]
    first: list[Number]
    following: list[Number]
    # The number of entries, at the top of the state, that are the recursion's result.
    shown: int

    @property
    def work(self) -> list[Scalar]:
        """The expressions that the step needs, each after its arguments."""
        return self.table.needed_for([*self.first, *self.following])

    def __str__(self) -> str:
        lines: list[list[Any]] = [[len(self.constants), len(self.row), self.shown]]
        lines += [[x, type(x.op).__name__, *x.arguments] for x in self.work]
        lines += [self.first, self.following]
        return "\n".join(" ".join(map(str, line)) for line in lines)

    @property
    def has_corners(self) -> bool:
        """Whether the step may fail to be differentiable in the state or the row."""
        moving = [x.op for x in self.work if x.stage == IN_LOOP]
        return any(isinstance(op, _CORNERS) or gives_truth(op) for op in moving)

    @property
    def may_discard_infinities(self) -> bool:
        """Whether an infinity or a NaN may arise on the way to a finite result: in a branch that is
        not taken, past a limit, or in an exponential that is added to a denominator."""
        return any(
            isinstance(x.op, ps.Switch | ps.Maximum | ps.Minimum)
            or (isinstance(x.op, ps.Add) and any(map(_is_exponential, x.arguments)))
            for x in self.work
        )

    def is_linear_in_squares(self, residuals: int) -> bool:
        """Whether the step is affine in the state and in products of two residuals.

        The residuals are the first `residuals` entries of the row.
        """
        # Each polynomial's degrees in the residuals, where the state counts as a square.
        degrees: dict[Number, set[int]] = {x: {2} for x in self.state}
        degrees |= {x: {1} for x in self.row[:residuals]}
        for scalar in self.work:
            each = [degrees.get(x, {0}) for x in scalar.arguments]
            if all(degree == {0} for degree in each):
                continue
            if isinstance(scalar.op, ps.Add | ps.Sub):
                degrees[scalar] = each[0] | each[1]
            elif isinstance(scalar.op, ps.Mul):
                degrees[scalar] = {min(m + n, 3) for m in each[0] for n in each[1]}
            elif isinstance(scalar.op, ps.TrueDiv) and each[1] == {0}:
                degrees[scalar] = each[0]
            else:
                return False
        return all(degrees.get(x, {0}) <= {0, 2} for x in self.following)
