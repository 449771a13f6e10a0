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


def least_residual(apply: Solve, rhs: np.ndarray, share: float, steps: int) -> np.ndarray:
    """Plain GMRES from 0, until the residual is this share of the right side. For many short, rough solves."""
    length = np.sqrt(rhs @ rhs)
    if not length > 0:
        return np.zeros(len(rhs))
    basis, hessenberg = np.empty((steps + 1, len(rhs))), np.zeros((steps + 1, steps))
    # The residual is `length` over the norm of the vector that the Hessenberg matrix takes to 0 from the left.
    basis[0], null = rhs / length, np.ones(steps + 1)
    for size in range(1, steps + 1):
        image = apply(basis[size - 1])
        hessenberg[:size, size - 1] = shares = basis[:size] @ image
        image -= shares @ basis[:size]
        hessenberg[size, size - 1] = rest = np.sqrt(image @ image)
        if not rest > 0:
            break
        basis[size], null[size] = image / rest, -(null[:size] @ shares) / rest
        if not null[: size + 1] @ null[: size + 1] < share**-2:
            break
    small = np.nan_to_num(hessenberg[: size + 1, :size], posinf=0.0, neginf=0.0)
    return np.linalg.lstsq(small, length * np.eye(size + 1)[0])[0] @ basis[:size]
