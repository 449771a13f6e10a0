"""Rewrites a program without changing its whole solutions: tighter bounds, smaller big Ms, and no products."""

from dataclasses import replace

import numpy as np

from eqsolvers.integer.program import ROUNDING, Entries, Program

# Bounds are passed through the rows at most this often. Later passes seldom give much.
PASSES = 4

Box = tuple[np.ndarray, np.ndarray]


def one_sided(program: Program) -> tuple[Entries, np.ndarray, np.ndarray]:
    """The matrix, the limits and their noise, with each equality as two rows."""
    equal = program.is_equality
    mirrored = program.matrix.block(equal, np.ones(program.size, dtype=bool))
    matrix = Entries.joined(program.matrix, (mirrored.row + program.rows, mirrored.column, -mirrored.value))
    return matrix, np.append(program.limit, -program.limit[equal]), np.append(program.noise, program.noise[equal])


def _with_fixed(
    matrix: Entries, limit: np.ndarray, noise: np.ndarray, fixed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The limits and their noise, once these values have been taken to the right-hand side."""
    rows = len(limit)
    return limit - matrix.dot(fixed, rows), noise + ROUNDING * matrix.magnitude.dot(np.abs(fixed), rows)


def tightened(program: Program, lower: np.ndarray, upper: np.ndarray) -> Box | None:
    """The bounds that the rows imply within a box, or None if they prove it empty."""
    if not program.rows:
        return lower, upper
    both, limits, noises = one_sided(program)
    rows = len(limits)
    for _ in range(PASSES):
        is_free = lower < upper
        limit, noise = _with_fixed(both, limits, noises, np.where(is_free, 0.0, lower))
        row, column, value = both.only(is_free[both.column])
        least = value * np.where(value > 0, lower[column], upper[column])
        is_open = np.isinf(least)
        least[is_open] = 0.0
        open_terms, total = np.bincount(row, is_open, rows), np.bincount(row, least, rows)
        doubt = noise + ROUNDING * (np.bincount(row, np.abs(least), rows) + np.abs(limit))
        if ((open_terms == 0) & (total > limit + doubt)).any():
            return None
        # A row with one continuous variable is its bound as it stands, so that a shut plant makes exactly 0.
        is_eased = program.is_integer[column] | (np.bincount(row, minlength=rows)[row] > 1)
        implied = (limit[row] - (total[row] - least) + doubt[row] * is_eased) / value
        is_known, low, high = open_terms[row] == is_open, lower.copy(), upper.copy()
        np.minimum.at(high, column[is_known & (value > 0)], implied[is_known & (value > 0)])
        np.maximum.at(low, column[is_known & (value < 0)], implied[is_known & (value < 0)])
        low, high = np.where(program.is_integer, np.ceil(low), low), np.where(program.is_integer, np.floor(high), high)
        if (crosses := low > high).any():
            if crosses[program.is_integer].any():
                return None
            # If they cross by more than rounding, the rows will say so.
            low[crosses] = high[crosses] = np.clip((low[crosses] + high[crosses]) / 2, lower[crosses], upper[crosses])
        if (low == lower).all() and (high == upper).all():
            break
        lower, upper = low, high
    return lower, upper


def restricted(program: Program, lower: np.ndarray, upper: np.ndarray) -> Program | None:
    """The program in the variables that the box leaves free, less a constant. None if the others break a row."""
    is_free = lower < upper
    fixed = np.where(is_free, 0.0, lower)
    limit, noise = _with_fixed(program.matrix, program.limit, program.noise, fixed)
    row, column, value = program.matrix.only(is_free[program.matrix.column])
    is_constant = np.bincount(row, minlength=program.rows) == 0
    if (is_constant & (np.where(program.is_equality, np.abs(limit), -limit) > noise)).any():
        return None
    most = np.bincount(row, value * np.where(value > 0, upper[column], lower[column]), program.rows)
    can_bind = ~is_constant & (program.is_equality | (most > limit + ROUNDING * np.abs(limit)))
    return Program(
        (program.cost + program.hessian.dot(fixed, program.size))[is_free],
        program.hessian.block(is_free, is_free),
        program.matrix.block(can_bind, is_free),
        *(part[can_bind] for part in (limit, noise, program.is_equality)),
        *(part[is_free] for part in (lower, upper, program.is_integer)),
    )


def with_small_coefficients(program: Program) -> Program:
    """Where one step of an integer makes a row slack whatever the rest do, its coefficient need only just do that."""
    (row, column, value), rows = program.matrix, program.rows
    worst, is_integer = np.where(value > 0, program.upper[column], program.lower[column]), program.is_integer[column]
    # The integers' terms go first: with a big M they cancel exactly.
    room = program.limit - np.bincount(row[is_integer], (value * worst)[is_integer], rows)
    excess = np.bincount(row[~is_integer], (value * worst)[~is_integer], rows) - room
    excess = np.where(program.is_equality | ~(excess > program.noise), np.inf, excess)
    is_large = is_integer & (np.abs(value) > 2 * excess[row])
    if not is_large.any():
        return program
    value = np.where(is_large, np.sign(value) * excess[row], value)
    limit = room + np.bincount(row[is_integer], (value * worst)[is_integer], rows)
    has_changed = np.bincount(row[is_large], minlength=rows) > 0
    return replace(program, matrix=Entries(row, column, value), limit=np.where(has_changed, limit, program.limit))


def without_products(program: Program) -> Program:
    """Each product of a binary with a bounded variable becomes a new last variable (McCormick 1976). That is exact."""
    lower, upper, (first, second, weight) = program.lower, program.upper, program.hessian
    is_binary, is_bounded = program.is_integer & (lower == 0) & (upper == 1), np.isfinite(upper - lower)
    is_exact = (is_binary[first] & is_bounded[second]) | (is_binary[second] & is_bounded[first])
    is_square = is_exact & (first == second)
    cost = program.cost + np.bincount(first[is_square], weight[is_square] / 2, program.size)
    first, second, weight = program.hessian.only(is_exact & (first < second))
    binary, other = np.where(is_binary[first], first, second), np.where(is_binary[first], second, first)
    count, sign = len(weight), np.sign(weight)
    # The cost pushes each product w one way, so two rows hold it. Downwards: w >= near b, and w >= x - far (1 - b).
    near, far = np.where(sign > 0, lower[other], upper[other]), np.where(sign > 0, upper[other], lower[other])
    product, one = program.size + np.arange(count), program.rows + np.arange(count)
    two = one + count
    matrix = Entries.joined(
        program.matrix,
        *[(one, product, -sign), (one, binary, sign * near)],
        *[(two, product, -sign), (two, binary, sign * far), (two, other, sign)],
    )
    return Program(
        np.append(cost, weight),
        program.hessian.only(~is_exact),
        matrix.only(matrix.value != 0),
        np.concatenate([program.limit, np.zeros(count), sign * far]),
        np.append(program.noise, np.zeros(2 * count)),
        np.append(program.is_equality, np.zeros(2 * count, dtype=bool)),
        np.append(lower, np.minimum(lower[other], 0.0)),
        np.append(upper, np.maximum(upper[other], 0.0)),
        np.append(program.is_integer, np.zeros(count, dtype=bool)),
    )
