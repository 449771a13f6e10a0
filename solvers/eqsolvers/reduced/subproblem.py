"""The step of a bundle method: the least of a maximum of linear functions plus a quadratic, by DAQP."""

from typing import NamedTuple

import daqp
import numpy as np

# The shares of their excess that the rows are asked to lose, until the step can do it.
MENDED = 1.0, 0.5, 0.1, 0.01
# The least curvature: as a share of each entry's own, and of the steepest slope. DAQP needs some in every direction.
OWN_FLOOR, SLOPE_FLOOR = 1e-12, 1e-9
# The maximum's level gets a curvature too, which changes the weights of the cuts by at most this share.
LEVEL_CURVATURE = 1e-2
_EQUALITY, _INFINITE = 5, 1e30


class Model(NamedTuple):
    """Linear functions `levels + slopes @ step`, each with the number of the value that it models: 0 for the cost.

    The first ones are those at the point itself, one for each value. The cost's levels are relative to the point's.
    """

    levels: np.ndarray
    slopes: np.ndarray
    owners: np.ndarray


class Step(NamedTuple):
    """`values` are the model's after the `move`. `pushes` are positive on a lower bound, and negative on an upper."""

    move: np.ndarray
    values: np.ndarray
    multipliers: np.ndarray
    pushes: np.ndarray
    # Whether a cut of the cost from another point shaped it.
    is_on_a_kink: bool


def best_step(
    model: Model, hessian: np.ndarray, box: tuple[np.ndarray, np.ndarray], is_equality: np.ndarray
) -> Step | None:
    """The move in the box with the least cost, that mends the rows as far as it can. None if DAQP finds none."""
    size, count = len(hessian), 1 + len(is_equality)
    is_cost, gradient = model.owners == 0, model.slopes[0]
    steepest = np.abs(model.slopes[is_cost]).max()
    radius = max(-box[0].min(), box[1].max())
    hessian = hessian + np.diag(OWN_FLOOR * hessian.diagonal() + SLOPE_FLOOR * steepest + np.finfo(float).tiny ** 0.5)
    # The last unknown is the level: by how much the cost's cuts exceed the first of them.
    whole = np.zeros((size + 1, size + 1))
    whole[:size, :size], whole[size, size] = hessian, LEVEL_CURVATURE / (steepest * radius or 1.0)
    rows = np.column_stack([model.slopes - np.outer(is_cost, gradient), -1.0 * is_cost])
    # DAQP's tolerances are absolute, so it gets a unit diagonal, rows of unit length, and moves of about 1.
    unit = 1 / np.sqrt(whole.diagonal())
    unit *= radius / np.median(unit[:size])
    worth = unit[0] ** 2 * whole[0, 0]
    lengths = np.linalg.norm(rows * unit, axis=1)
    is_exact = np.append(False, is_equality)[model.owners]
    kinds = np.append(np.zeros(size + 1), _EQUALITY * is_exact[lengths > 0]).astype(np.intc)
    here = model.levels[model.owners]
    broken = np.where(is_exact, here, np.maximum(here, 0.0))
    for share in MENDED if broken.any() else MENDED[:1]:
        room = (((1 - share) * broken - model.levels) / np.where(lengths > 0, lengths, 1.0))[lengths > 0]
        found, _, flag, info = daqp.solve(
            whole * unit * unit[:, None] / worth,
            np.append(gradient, 1.0) * unit / worth,
            (rows * unit)[lengths > 0] / lengths[lengths > 0, None],
            np.concatenate([box[1] / unit[:size], [_INFINITE], room]),
            np.concatenate([box[0] / unit[:size], [-_INFINITE], np.where(is_exact[lengths > 0], room, -_INFINITE)]),
            kinds.copy(),
            primal_tol=1e-13,
            eps_prox=0,
            iter_limit=1000 + 10 * size,
        )
        if flag == 1:
            break
    else:
        return None
    pushes, weights = -worth * info["lam"][:size] / unit[:size], np.zeros(len(rows))
    weights[lengths > 0] = worth * info["lam"][size + 1 :] / lengths[lengths > 0]
    move = np.where(pushes > 0, box[0], np.where(pushes < 0, box[1], np.clip((found * unit)[:size], *box)))
    values = np.full(count, -np.inf)
    np.maximum.at(values, model.owners, model.levels + model.slopes @ move)
    return Step(move, values, np.bincount(model.owners, weights, count)[1:], pushes, bool(weights[is_cost][1:].any()))
