"""Rewrites a program without changing its whole solutions: tighter bounds, smaller big Ms, and no products."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from eqsolvers.integer.program import ROUNDING, ROW_TOLERANCE, Entries, Program

# Bounds are passed through the rows at most this often. Later passes seldom give much.
PASSES = 4

# A common divisor of a row is sought only where its coefficients' ratios are fractions with denominators up to this.
LARGEST_DENOMINATOR = 10_000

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
        is_unbounded = np.isinf(least)
        least[is_unbounded] = 0.0
        unbounded_terms, total = np.bincount(row, is_unbounded, rows), np.bincount(row, least, rows)
        rounding = noise + ROUNDING * (np.bincount(row, np.abs(least), rows) + np.abs(limit))
        if ((unbounded_terms == 0) & (total > limit + rounding)).any():
            return None
        # Each bound is eased by the row's rounding. One from a row in a single continuous variable is not, so that a
        # plant which is off makes exactly 0.
        is_eased = program.is_integer[column] | (np.bincount(row, minlength=rows)[row] > 1)
        implied = (limit[row] - (total[row] - least) + rounding[row] * is_eased) / value
        # A row that has no room but its rounding holds its continuous variables exactly at their declared bounds.
        # A bound that was eased will not do, since a variable that is fixed there would break the row that gave it.
        declared = np.where(value > 0, program.lower[column], program.upper[column])
        is_continuous = ~program.is_integer[column]
        has_moved = np.bincount(row, is_continuous & (value * declared != least), rows) > 0
        is_full = (unbounded_terms == 0) & (total >= limit - rounding) & ~has_moved
        implied = np.where(is_full[row] & is_continuous, declared, implied)
        # A variable gets a bound from a row only if all the row's other terms are bounded.
        is_known, low, high = unbounded_terms[row] == is_unbounded, lower.copy(), upper.copy()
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
    rest = replace(program, cost=program.slopes(fixed), limit=limit, noise=noise, lower=lower, upper=upper)
    return rest.block(can_bind, is_free)


def has_indivisible_row(program: Program) -> bool:
    """Whether an equation in integers alone has a limit that is no multiple of its coefficients' common divisor."""
    if not program.is_equality.any():
        return False
    row, column, value = program.matrix
    has_continuous = np.bincount(row, ~program.is_integer[column], program.rows) > 0
    row, _, value = program.matrix.only((program.is_equality & ~has_continuous)[row])
    order = row.argsort(kind="stable")
    numbers, firsts = np.unique(row[order], return_index=True)
    for number, sizes in zip(numbers, np.split(np.abs(value[order]), firsts[1:])):
        if divisor := _common_divisor(np.unique(sizes)):
            limit = program.limit[number]
            remainder = abs(limit - divisor * round(limit / divisor))
            if remainder > program.noise[number] + ROW_TOLERANCE * (abs(limit) + sizes.sum()):
                return True
    return False


def _common_divisor(sizes: np.ndarray) -> float | None:
    """The largest number of which all are whole multiples, to rounding. They are in rising order."""
    multiple = 1
    for ratio in (sizes[1:] / sizes[0]).tolist():
        fraction = Fraction(ratio).limit_denominator(LARGEST_DENOMINATOR)
        multiple = math.lcm(multiple, fraction.denominator)
        if abs(fraction - ratio) > ROUNDING * ratio or multiple > LARGEST_DENOMINATOR:
            return None
    return float(sizes[0]) / multiple


def with_small_coefficients(program: Program) -> Program:
    """Coefficient tightening: a big M is cut to the least that still makes its row slack when the integer steps."""
    (row, column, value), rows = program.matrix, program.rows
    worst, is_integer = np.where(value > 0, program.upper[column], program.lower[column]), program.is_integer[column]
    # `excess` is the most by which a row can be broken. The integers' terms go first, since a big M cancels exactly.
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
