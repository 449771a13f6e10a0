"""Whether a solution stands alone, or lies on a curve or surface of solutions."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from eqmodel._compiler.kkt import System
from eqmodel._kkt.dust import curved_inequalities
from eqmodel._kkt.inverse import LARGEST_SVD, Inverse
from eqmodel._kkt.point import KKTPoint
from eqmodel._kkt.refinement import LARGE, Refined, refine
from eqmodel._kkt.tolerances import GROWTH, RESOLVED

# The length of the trial move, relative to the variables' sizes.
STEP = 1e-3
# A bound is weakly active within this of both touching and not pressing.
WEAK = 1e-9
# Every way in which up to this many weakly active bounds can hold is tried.
MOST_WEAK = 5
# Otherwise they are all let go at once, which costs a factorization, up to this many conditions.
LARGEST_RETRY = 10 * LARGEST_SVD
# An entry takes part in a move if it has this share of the largest part.
PART = 1e-4
# A move under this share of an entry's length may be rounding.
CLEAR = 1e-9
# A relative slope under this is rounding.
FLAT_SLOPE = 1e-12


class Isolation(NamedTuple):
    """True where the Jacobian proves it, and False where a second solution was found, a `move` away."""

    isolated: bool | None
    move: np.ndarray | None = None


def examine(refined: Refined, shifts: bool = True, seeks: bool = True) -> Isolation:
    """With `shifts`, multipliers that are not unique are tried at their extremes. With `seeks`, free moves are."""
    if refined.inverse is None:
        return Isolation(True)
    here, system = refined.kkt, refined.kkt.system
    weak = np.flatnonzero((np.minimum(*here.room) <= WEAK) & (np.abs(here.scaled_values) <= WEAK) & ~system.is_fixed)
    is_exhaustive = not len(weak) or (len(weak) <= MOST_WEAK and len(here.z) <= LARGEST_SVD)
    is_proved = is_exhaustive
    for inverse in _inverses(refined, weak, is_exhaustive):
        growth = np.abs(inverse.probe[: system.primal]).max()
        if growth < GROWTH:
            is_proved &= inverse.is_regular or _has_one_polyhedron(system)
            if (
                not inverse.is_regular
                and not is_proved
                and shifts
                and (found := _with_other_multipliers(refined, inverse))
            ):
                return found
            continue
        is_proved = False
        if seeks and np.isfinite(growth) and (move := _free_move(refined, inverse)) is not None:
            return Isolation(False, move)
    return Isolation(True if is_proved else None)


def _has_one_polyhedron(system: System) -> bool:
    """Whether the model is a variational inequality on a polyhedron, where free multipliers are harmless.

    There a constraint with a positive multiplier binds at every solution nearby, whichever multipliers are taken. In
    a generalized game one player's multiplier can take over another's, and let it go. So can those of a kink.
    """
    problem = system.instance.problem
    is_linear = system.is_affine or bool((problem.row_degrees <= 1).all())
    is_generalized = problem.coupled_row is not None or problem.weighted or problem.sources is not None
    return is_linear and not is_generalized and not (problem.has_kinks and len(problem.optimizers) > 1)


def _with_other_multipliers(refined: Refined, inverse: Inverse) -> Isolation | None:
    """A second solution, sought where a free move of the multipliers ends: a bound is only weakly active there."""
    here, system = refined.kkt, refined.kkt.system
    if len(here.z) > LARGEST_RETRY or _has_one_polyhedron(system):
        return None
    direction = here.size * inverse.probe / np.abs(inverse.probe).max()
    direction[: system.primal] = 0.0
    direction[np.abs(direction) < PART * here.size] = 0.0
    is_pressing = inverse.active & ~system.is_fixed
    slack = np.where(is_pressing, here.side * here.values, here.z - system.lower)
    rate = np.where(is_pressing, here.side * here.jacobian.dot(direction), direction)
    for sign in (1.0, -1.0):
        length = (slack / -(sign * rate))[sign * rate < 0].min(initial=np.inf)
        if 0 < length < np.inf:
            moved = np.maximum(here.z + sign * length * direction, system.lower)
            other = refine(KKTPoint(system, moved), CLEAR)
            if other and (found := examine(other, shifts=False)).isolated is False:
                return found
    return None


def _inverses(refined: Refined, weak: np.ndarray, is_exhaustive: bool) -> Iterator[Inverse]:
    assert refined.inverse is not None
    yield refined.inverse
    if not is_exhaustive and len(refined.active) > LARGEST_RETRY:
        return
    ways = product((False, True), repeat=len(weak)) if is_exhaustive else [(False,) * len(weak)]
    for holds in ways:
        active = refined.active.copy()
        active[weak] = holds
        if not np.array_equal(active, refined.active):
            yield Inverse(refined.kkt, active)


def _free_move(refined: Refined, inverse: Inverse) -> np.ndarray | None:
    """A move along which a second solution was found, at least in part."""
    here, primal = refined.kkt, refined.kkt.system.primal
    whole = here.size * inverse.probe / np.abs(inverse.probe[:primal]).max()
    if len(whole) <= LARGE:
        return _second_solution(refined, inverse, whole)
    # A move in all the free directions of a large model would change which bounds hold. One of them is enough.
    push = np.zeros(len(whole))
    push[np.abs(inverse.probe[:primal]).argmax()] = 1.0
    part = inverse.raw(push)
    part /= np.abs(part / here.size)[:primal].max()
    if here.system.conditions.is_affine:
        return whole[:primal] if _is_an_edge(refined, inverse, part) else None
    return None if _second_solution(refined, inverse, part) is None else whole[:primal]


def _is_an_edge(refined: Refined, inverse: Inverse, direction: np.ndarray) -> bool:
    """For affine conditions slopes tell all: whether the free ones stay 0, and no bound or sign stops the move."""
    here, system = refined.kkt, refined.kkt.system
    direction = direction - inverse.raw(here.jacobian.dot(direction))
    moves, changes = direction / here.size, here.jacobian.dot(direction) / here.divisor
    if not (np.abs(moves[: system.primal]).max() > 0.5 and np.abs(changes[~inverse.active]).max() < FLAT_SLOPE):
        return False
    below, above = here.room
    is_weak = inverse.active & ~system.is_fixed & (np.abs(here.scaled_values) <= WEAK)
    inward = np.where(is_weak, changes, moves) * (1.0 * (below <= WEAK) - (above <= WEAK))
    return bool(inward.min() >= -CLEAR or inward.max() <= CLEAR)


def _second_solution(refined: Refined, inverse: Inverse, direction: np.ndarray) -> np.ndarray | None:
    """Move along a free direction, correct the point, and see whether the move survives."""
    here, system, primal = refined.kkt, refined.kkt.system, refined.kkt.system.primal
    direction = direction - inverse.firm(here.jacobian.dot(direction))
    direction[np.abs(direction) < PART**2 * here.size] = 0.0
    # How far the move can go before a condition that presses against a bound stops doing so.
    is_pressing = inverse.active & ~system.is_fixed & (np.abs(here.scaled_values) > WEAK)
    leeway = np.abs(here.values / here.jacobian.dot(direction))[is_pressing].min(initial=np.inf)
    for sign in (1.0, -1.0):
        room = np.where(sign * direction > 0, system.domain[1] - here.z, here.z - system.domain[0]) / np.abs(direction)
        length = min(STEP, 0.5 * np.nanmin(room, initial=np.inf), max(0.5 * leeway, STEP**2))
        if length < STEP**2:
            continue
        other = refine(KKTPoint(system, here.z + sign * length * direction), 10 * STEP, inverse)
        if other is not None:
            move = (other.kkt.z - here.z)[:primal]
            is_clear = np.abs(move) > _blur(here)
            if (np.abs(move) > length / 2 * here.size[:primal])[is_clear].any():
                return move * is_clear
    return None


def _blur(kkt: KKTPoint) -> np.ndarray:
    """The moves that may be rounding. Where curved constraints touch, it leaves room of about its square root."""
    primal, blur = kkt.system.primal, CLEAR * kkt.length
    if kkt.z[curved_inequalities(kkt.system)].any():
        blur = np.maximum(blur, RESOLVED * np.minimum(kkt.largest_of_kind, kkt.ranges))
    return blur[:primal]


def what_is_free(refined: Refined, move: np.ndarray) -> np.ndarray:
    """The variables that take part in a move."""
    relative = np.abs(move / refined.kkt.size[: len(move)])
    return np.flatnonzero(relative > PART * relative.max())
