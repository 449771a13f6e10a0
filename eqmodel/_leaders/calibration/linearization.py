"""The followers' conditions, the fitted quantities and the fit's own constraints, to first order at a calibration."""

from functools import cached_property

import numpy as np

from eqmodel._compiler.graphs.graph import CONSTANT, Graph
from eqmodel._compiler.graphs.transplanting import transplant
from eqmodel._compiler.numeric.function import Function
from eqmodel._compiler.problem import NONE
from eqmodel._kkt.derivatives import FAINT, NO_CONSTANTS, TOUCHING, Derivatives, finite, has_kink
from eqmodel._kkt.differentiability import BESIDE
from eqmodel._kkt.inverse import uneven
from eqmodel._kkt.point import KKTPoint
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._leaders.expressions import read_expressions
from eqmodel._leaders.hierarchy import Hierarchy
from eqsolvers.linear.matrices import Matrix

# A constraint of the fit is active within this share of its terms. A search ends no nearer to it.
ACTIVE = 1e-7


class Linearization:
    """A function of w = (z, u), where u is what was chosen. The slices name its outputs.

    For each entry of z there is its condition, and its room `above_lower` and `below_upper`. A bound that u does not
    move is left out of the room, which changes no slope.
    """

    def __init__(self, hierarchy: Hierarchy, kkt: KKTPoint, fitted: list[Tensor]) -> None:
        self.hierarchy, self.kkt, self.derivatives = hierarchy, kkt, Derivatives(kkt)
        system, problem, graph = kkt.system, kkt.system.instance.problem, Graph()
        self.count, self.u, conditions = len(kkt.z), system.instance.p[hierarchy.places], system.conditions
        w, p = graph.variables(self.count + len(self.u)), graph.constants(system.instance.p)
        z, p[hierarchy.places] = np.split(w, [self.count])
        roots = np.append(conditions.expressions, problem.bound_expressions)
        theirs = transplant(problem.graph, roots, np.append(conditions.z, problem.p), graph, np.append(z, p))
        moves = graph.op[theirs[self.count :]] != CONSTANT
        bounds, rooms = np.full((2, self.count), NONE), np.tile(z, (2, 1))
        bounds[np.divmod(problem.bound_places[moves], system.primal)] = theirs[self.count :][moves]
        self.has_moving_bound = bounds != NONE
        moving = rooms[self.has_moving_bound], bounds[self.has_moving_bound]
        rooms[self.has_moving_bound] = graph.combine((moving[0], 1.0), (moving[1], -1.0))
        # Between two bounds that stay together, whatever is chosen.
        self.is_pinned = system.is_fixed & (bounds[0] == bounds[1])
        rules = hierarchy.goals[0].constraints
        self.is_equality = np.repeat([rows.equality for rows in rules], [rows.size for rows in rules]).astype(bool)
        own = read_expressions(problem, [*fitted, *(rows.body for rows in rules if rows.body)], graph, z, p)
        outputs = np.concatenate([theirs[: self.count], rooms[0], graph.combine((rooms[1], -1.0)), own])
        ends = [*(self.count * np.arange(4)), len(outputs) - len(self.is_equality), len(outputs)]
        self.conditions, self.above_lower, self.below_upper, self.fitted, self.rules = map(slice, ends, ends[1:])
        self._function, self._w = Function(graph, outputs, w), np.append(kkt.z, self.u)
        # At a kink in the parameters or in a fitted quantity, one for each side.
        self.jacobians = [finite(self._function.jacobian(point, NO_CONSTANTS)) for point in self._sides()]

    def _sides(self) -> list[np.ndarray]:
        if not has_kink(self._function):
            return [self._w]
        step = BESIDE * np.append(self.kkt.size, np.maximum(np.abs(self.u), 1.0)) * uneven(len(self._w))
        points = [self._w - step, self._w + step]
        for point in points:
            point[: self.count] = np.clip(point[: self.count], *self.kkt.system.domain)
        return points

    @cached_property
    def sizes(self) -> np.ndarray:
        """Of w. That of a chosen entry is the least change of it that moves some output by its terms in z."""
        slopes, sizes = self.jacobians[0].magnitude(), np.append(self.kkt.size, np.zeros(len(self.u)))
        terms = slopes.dot(sizes)
        effects = slopes.largest_in_columns(np.where(terms > 0, 1 / terms, 0.0))[self.count :]
        own = np.maximum(np.abs(self.u), 1.0)
        sizes[self.count :] = np.where(effects > 0, 1 / np.maximum(effects, FAINT / own), own)
        return sizes

    @cached_property
    def divisor(self) -> np.ndarray:
        """The size of each output's terms, without those of entries that stay on their bound if it has others."""
        slopes = self.jacobians[0].magnitude()
        may_move = np.append(self.derivatives.may_move | self.has_moving_bound.any(axis=0), np.ones(len(self.u)))
        moving, every = slopes.dot(may_move * self.sizes), slopes.dot(self.sizes)
        return np.where(moving > 0, moving, np.where(every > 0, every, 1.0))

    @cached_property
    def matrices(self) -> list[Matrix]:
        """The Jacobians, in those sizes."""
        return [jacobian.scaled(1 / self.divisor, self.sizes) for jacobian in self.jacobians]

    @cached_property
    def slacks(self) -> np.ndarray:
        """Of the fit's constraints, scaled. 0 for an active one."""
        slacks = -(self._function.values(self._w, NO_CONSTANTS) / self.divisor)[self.rules]
        return np.where(self.is_equality | (slacks <= ACTIVE), 0.0, slacks)

    @cached_property
    def own_room(self) -> np.ndarray:
        """How far each chosen entry may fall, and how far it may rise, scaled. 0 on a bound."""
        room = np.array([self.u - self.hierarchy.lower, self.hierarchy.upper - self.u]) / self.sizes[self.count :]
        return np.where(room <= TOUCHING, 0.0, room)

    @property
    def is_inside(self) -> np.ndarray:
        """Whether each chosen entry is off both its bounds."""
        return self.own_room.min(axis=0) > 0

    def reply_to(self, move: np.ndarray) -> tuple[np.ndarray, bool]:
        """The scaled change of w for one of u, on the present active set, and whether the followers can follow."""
        change = np.bincount(self.hierarchy.places, move * self.sizes[self.count :], len(self.derivatives.p))
        moves, rhs = self.derivatives.disturbance(change)
        reply = self.derivatives.equations.solve(rhs, terms=1.0)
        return np.append(moves / self.kkt.size + reply.x, move), reply.is_consistent
