"""Accurate solutions from rough ones: by iterative refinement, and by GMRES."""

from collections.abc import Callable

import numpy as np

Solve = Callable[[np.ndarray], np.ndarray]
# Refinement stops at this relative residual, or after this many rounds.
REFINED, REFINEMENTS = 1e-11, 6


def refined(rough: Solve, apply: Solve, rhs: np.ndarray, accuracy: float = REFINED) -> tuple[np.ndarray, float]:
    """Iterative refinement while it pays. Returns the solution and its largest residual."""
    solution, goal = rough(rhs), accuracy * np.abs(rhs).max()
    residual = rhs - apply(solution)
    error = float(np.abs(residual).max())
    for _ in range(REFINEMENTS):
        if not error > goal:
            break
        better = solution + rough(residual)
        left = rhs - apply(better)
        if not np.abs(left).max() < error / 2:
            break
        solution, residual, error = better, left, float(np.abs(left).max())
    return solution, error


def gmres(rough: Solve, apply: Solve, rhs: np.ndarray, goal: float, steps: int) -> tuple[np.ndarray, float]:
    """Flexible GMRES (Saad 1993) from the rough solution, until the residual's 2-norm is `goal`. Returns both.

    Regularized factors are wrong in the few directions in which the matrix is flatter than the regularization.
    Refinement crawls there, and GMRES needs about one step for each. SciPy's has no flexible form, which a `rough`
    that is itself iterative needs.
    """
    solution = rough(rhs)
    residual = rhs - apply(solution)
    error = float(np.sqrt(residual @ residual))
    if not goal < error < np.inf:
        return solution, error
    basis, moves, shares = [residual / error], [], np.empty(0)
    hessenberg, target = np.zeros((steps + 1, steps)), np.append(error, np.zeros(steps))
    for step in range(steps):
        moves.append(rough(basis[step]))
        image = apply(moves[step])
        for row, vector in enumerate(basis):
            hessenberg[row, step] = vector @ image
            image -= hessenberg[row, step] * vector
        hessenberg[step + 1, step] = length = np.sqrt(image @ image)
        if not np.isfinite(length):
            break
        small, wanted = hessenberg[: step + 2, : step + 1], target[: step + 2]
        shares = np.linalg.lstsq(small, wanted)[0]
        error = float(np.linalg.norm(small @ shares - wanted))
        if error <= goal or not length:
            break
        basis.append(image / length)
    for share, move in zip(shares, moves):
        solution = solution + share * move
    return solution, error
