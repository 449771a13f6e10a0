"""The random test problems of the papers, each drawn from a seed.

Every model keeps its data as a dict of arrays in `model.data`, for comparisons with other solvers. "The DIRECT
paper" is Lucidi, Passacantando and Rinaldi, Solving non-monotone equilibrium problems via a DIRECT-type approach.
"""

from typing import Any

import numpy as np

from eqmodel import _limits as limits
from eqmodel._language.functions import sin, stack
from eqmodel._models.forms.game import Game
from eqmodel._models.forms.ky_fan import EquilibriumProblem
from eqmodel._models.forms.variational import VariationalInequality

__all__ = ["affine_ep", "affine_vi", "hard_trigonometric_vi", "quadratic_game", "trigonometric_ep", "trigonometric_vi"]


def _generator(n: int, seed: int) -> np.random.Generator:
    if not isinstance(n, int | np.integer) or n < 1:
        raise ValueError(f"n is {n!r}, and must be a whole number >= 1.")
    limits.enforce(int(n) ** 2, limits.EXPRESSION_ENTRIES, "entries in the matrix")
    return np.random.default_rng(seed)


def quadratic_game(n: int = 5, seed: int = 0) -> Game:
    """Draw a game of n players on [-1, 1] whose pseudo-gradient is A x + b.

    A is positive definite but not symmetric, and the start is uniform in the box, as in section 4 of Di Lorenzo,
    Passacantando and Sciandrone.

    Args:
        n: The number of variables.
        seed: The seed of the random data.

    Returns:
        The game. Its `data` holds the arrays A, b and start.

    Raises:
        ValueError: If n is not a whole number >= 1.

    Examples:
        >>> import eqmodel as eq
        >>> eq.solve(eq.families.quadratic_game(3, seed=1)).solved
        True
    """
    random = _generator(n, seed)
    B, upper = random.uniform(-1, 1, (n, n)), np.triu(random.uniform(-1, 1, (n, n)), 1)
    A = B.T @ B + 1e-4 * np.eye(n) + upper - upper.T
    b, start = random.uniform(-1, 1, (2, n))
    game = Game(f"quadratic game {n}/{seed}")
    players = [game.player(f"p{i}") for i in range(n)]
    x = stack(player.variable("x", lower=-1, upper=1, start=first) for player, first in zip(players, start))
    rivals = (A - np.diag(A.diagonal())) @ x
    for i, player in enumerate(players):
        player.minimize(A[i, i] / 2 * x[i] ** 2 + x[i] * rivals[i] + b[i] * x[i])
    game.data = {"A": A, "b": b, "start": start}
    return game


def _box_problem(title: str, n: int, seed: int, amplitude: float, frequency: float, with_y: bool) -> Any:
    """Section 5 of the DIRECT paper: f(x, y) = (P x + Q y + r + w sin(v x)) . (y - x) on a random box."""
    random = _generator(n, seed)
    P, r = random.uniform(0, 3, (n, n)), random.uniform(-2, 2, n)
    lower, upper = random.uniform(-2, 0, n), random.uniform(1, 3, n)
    w, v = amplitude * (1 - random.random(n)), frequency * (1 - random.random(n))
    model: Any = (EquilibriumProblem if with_y else VariationalInequality)(f"{title} {n}/{seed}")
    x = model.variable("x", n, lower=lower, upper=upper, start=(lower + upper) / 2)
    F, Q = P @ x + r + w * sin(v * x), np.zeros((n, n))
    if with_y:
        # The paper asks only for a symmetric, semidefinite Q with entries in [0, 5].
        B = random.random((n, n))
        Q, y = 5 * (B.T @ B) / (B.T @ B).max(), model.deviation(x)
        model.bifunction((F + Q @ y) @ (y - x))
    else:
        model.operator(x, F)
    model.data = {"P": P, "Q": Q, "r": r, "w": w, "v": v, "lower": lower, "upper": upper}
    return model


def affine_vi(n: int = 5, seed: int = 0) -> VariationalInequality:
    """Draw a variational inequality on a box, with F(x) = P x + r (section 5.2 of the DIRECT paper).

    Args:
        n: The number of variables.
        seed: The seed of the random data.

    Returns:
        The model. Its `data` holds the arrays P, Q, r, w, v, lower and upper.

    Raises:
        ValueError: If n is not a whole number >= 1.

    Examples:
        >>> import eqmodel as eq
        >>> eq.families.affine_vi(3)["x"].shape
        (3,)
    """
    return _box_problem("affine VI", n, seed, 0, 0, with_y=False)


def trigonometric_vi(n: int = 5, seed: int = 0) -> VariationalInequality:
    """Draw a VI with F(x) = P x + r + w sin(v x), for w up to 4 and v up to 2 (section 5.3 of the DIRECT paper).

    Args:
        n: The number of variables.
        seed: The seed of the random data.

    Returns:
        The model. Its `data` holds the arrays P, Q, r, w, v, lower and upper.

    Raises:
        ValueError: If n is not a whole number >= 1.

    Examples:
        >>> import eqmodel as eq
        >>> eq.families.trigonometric_vi(3, seed=1).name
        'trigonometric VI 3/1'
    """
    return _box_problem("trigonometric VI", n, seed, 4, 2, with_y=False)


def affine_ep(n: int = 5, seed: int = 0) -> EquilibriumProblem:
    """Draw a Ky Fan inequality on a box, with f(x, y) = (P x + Q y + r) . (y - x) (section 5.4 of the DIRECT paper).

    Args:
        n: The number of variables.
        seed: The seed of the random data.

    Returns:
        The model. Its `data` holds the arrays P, Q, r, w, v, lower and upper.

    Raises:
        ValueError: If n is not a whole number >= 1.

    Examples:
        >>> import eqmodel as eq
        >>> eq.families.affine_ep(3).data["Q"].shape
        (3, 3)
    """
    return _box_problem("affine EP", n, seed, 0, 0, with_y=True)


def trigonometric_ep(n: int = 5, seed: int = 0) -> EquilibriumProblem:
    """Draw the problem of `affine_ep` with w sin(v x) added to its first factor (section 5.5 of the DIRECT paper).

    Args:
        n: The number of variables.
        seed: The seed of the random data.

    Returns:
        The model. Its `data` holds the arrays P, Q, r, w, v, lower and upper.

    Raises:
        ValueError: If n is not a whole number >= 1.

    Examples:
        >>> import eqmodel as eq
        >>> eq.families.trigonometric_ep(3).data["w"].shape
        (3,)
    """
    return _box_problem("trigonometric EP", n, seed, 4, 2, with_y=True)


def hard_trigonometric_vi(n: int = 5, seed: int = 0) -> VariationalInequality:
    """Draw the problem of `trigonometric_vi` with w up to 40 and v up to 20 (section 6 of the DIRECT paper).

    Args:
        n: The number of variables.
        seed: The seed of the random data.

    Returns:
        The model. Its `data` holds the arrays P, Q, r, w, v, lower and upper.

    Raises:
        ValueError: If n is not a whole number >= 1.

    Examples:
        >>> import eqmodel as eq
        >>> eq.families.hard_trigonometric_vi(3).data["v"].shape
        (3,)
    """
    return _box_problem("hard trigonometric VI", n, seed, 40, 20, with_y=False)
