"""How PyMC prints each parameter's prior: a title, and its numbers in the data's units.

A prefix in the title says how the prior departs from the plain family: "Truncated" by a constraint,
"Folded" over an open sign, "Shifted" or "Scaled" by other parameters, stated for "Standardised"
values, or a "ShareOf" a prior on a sum.
"""

import numpy as np

from bayes_mgarch.core.parameters.choice import Choice, Piece
from bayes_mgarch.core.parameters.constraints import ROUNDING
from bayes_mgarch.core.parameters.transforms import Simplex
from bayes_mgarch.inference.pymc_model.blocks import Block
from bayes_mgarch.parts.priors import Prior

type Shown = tuple[str, list[np.ndarray]]

# The families whose arguments are all either in the variable's unit or in none.
_WITH_UNIT = {
    "Normal": ("mu", "sigma"),
    "StudentT": ("mu", "sigma"),
    "BetaScaled": ("lower", "upper"),
}


def _in_data_units(
    family: str, arguments: dict[str, np.ndarray], scale: np.ndarray, offset: np.ndarray
) -> Shown:
    """A prior on standardised values, restated for offset + scale × value if its family allows."""
    if family == "LogNormal" and set(arguments) == {"mu", "sigma"}:
        return family, [arguments["mu"] + np.log(scale), arguments["sigma"]]
    with_unit = _WITH_UNIT.get(family, ())
    if (scale != 1).any() and not (with_unit and set(with_unit) <= set(arguments)):
        return f"Standardised{family}", list(arguments.values())
    scaled = {name: x * scale if name in with_unit else x for name, x in arguments.items()}
    return family, [x + offset if name == "mu" else x for name, x in scaled.items()]


def _of_piece(block: Block, choice: Choice, piece: Piece) -> Shown:
    if not choice.standardised:
        return piece.prior.family, list(piece.arguments.values())
    if block.unit_power:
        return _whole(piece.prior, "Standardised")
    units = block.problem.units
    scale, offset = units.scale[piece.entries], (units.offset * units.is_centred)[piece.entries]
    title, numbers = _in_data_units(piece.prior.family, piece.arguments, scale, offset)
    if piece.prior._over:
        return f"Scaled{title}", numbers
    is_linked = any(link.entry in piece.entries for link in units.links)
    is_shifted = is_linked or (piece.added >= 0).any()
    return f"Shifted{title}" if is_shifted else title, numbers


def _whole(prior: Prior, prefix: str = "") -> Shown:
    return prefix + prior.family, list(prior.arguments.values())


def _parts(block: Block) -> list[Shown]:
    """The title and the numbers of each prior that some of the block's entries have."""
    problem, parts = block.problem, []
    diagonals = [x.diagonal for x in problem.transform.matrices if x.parameter.name == block.name]
    among = np.isin(np.arange(problem.layout.size), diagonals or block.entries) & problem.free
    for choice in problem.choices:
        if choice.parameter.name != block.name:
            continue
        if choice.prior.is_flat or choice.prior.is_for_matrices:
            has_unit = choice.standardised and any(choice.parameter.units)
            parts.append(_whole(choice.prior, "Standardised" if has_unit else ""))
        for piece in choice.pieces(problem.layout, among):
            title, numbers = _of_piece(block, choice, piece)
            parts.append((f"{title}Diagonal" if diagonals else title, numbers))
    sums = [each for each in problem.persistences if each.sharing[block.entries].any()]
    return parts + [_whole(each.prior, "ShareOf") for each in sums]


def _fixed_bounds(block: Block) -> list[np.ndarray]:
    """The block's lower and upper bounds, leaving out any that depends on other parameters."""
    transform = block.problem.transform
    base, matrix = (x[block.entries] for x in block.problem.affine)
    entries = np.flatnonzero(block.problem.free[block.entries])
    weights = matrix[np.ix_(entries, block.places)].sum(axis=1)
    lower, upper = base[entries] + weights * transform.bounds[:, block.places].round(7)
    if matrix[:, block.given].any():
        return []
    shares_room = block.before[:, block.given].any() or block.is_squeezed
    return [lower] if shares_room else [lower, upper]


def _is_truncated(block: Block) -> bool:
    """Whether a constraint cuts off any of the entrywise priors."""
    problem, transform = block.problem, block.problem.transform
    if any(x.parameter.name == block.name for x in transform.matrices):
        return False
    for constraint, place in transform.places.items():
        is_shared = isinstance(constraint.transform, Simplex) and len(place) > 1
        if is_shared and np.isin(place, block.places).any():
            return True
    allowed = np.full((2, problem.layout.size), np.inf) * [[-1], [1]]
    for choice in problem.choices:
        for piece in choice.pieces(problem.layout, problem.free):
            scale = 1.0 if choice.standardised else problem.units.scale[piece.entries]
            allowed[:, piece.entries] = piece.bounds() / scale
    own = block.entries[problem.free[block.entries]]
    return not np.allclose(allowed[:, own], transform.bounds[:, block.places], atol=ROUNDING)


def shown(block: Block) -> Shown:
    """The title and the numbers to print. Several families share the title, and give no numbers."""
    parts = _parts(block)
    titles = list(dict.fromkeys(title for title, _ in parts))
    numbers = []
    if len(titles) == 1 and len({len(each) for _, each in parts}) == 1:
        by_argument = zip(*(each for _, each in parts), strict=True)
        numbers = [np.concatenate([np.ravel(x) for x in each]) for each in by_argument]
    title = "/".join(titles)
    if block.is_signless:
        title = f"Folded{title}"
    elif _is_truncated(block) and not title.startswith("ShareOf"):
        title, numbers = f"Truncated{title}", numbers + _fixed_bounds(block)
    return title, [x[0] if (x == x[0]).all() else x for x in numbers]
