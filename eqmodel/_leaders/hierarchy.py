"""What every problem with a leader comes to: followers, some of whose parameters are chosen."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from eqmodel._compiler.problem import Instance, Problem
from eqmodel._integers.model import Integral, IntegralInstance
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Declaration, Multiplier, Rows
from eqmodel._language.graph.nodes import leaves_under, without_constant


@dataclass(eq=False)
class Goal:
    """One leader. `entries` are its own among all that is chosen."""

    title: str
    entries: np.ndarray
    objective: Tensor
    maximizes: bool
    constraints: list[Rows] = field(default_factory=list)
    pairs: list[tuple[str, Tensor, Tensor]] = field(default_factory=list)
    # If the objective is known to be a sum of squares: what is squared.
    residuals: list[Tensor] = field(default_factory=list)
    # What was taken out of the objective, and is added again to whatever is reported.
    constant: float = 0.0

    def without_constant(self) -> "Goal":
        """So that the rounding of a large constant cannot hide the difference between two choices."""
        if (node := self.objective.node) is None:
            return self
        (bare, constants), entries = without_constant(node), self.objective.entries
        return replace(self, objective=Tensor(bare, entries), constant=self.constant + float(constants[entries].sum()))

    @property
    def expressions(self) -> list[Tensor]:
        """The objective, the constraints, the first side of every pair, and then the second."""
        sides = [first for _, first, _ in self.pairs] + [second for *_, second in self.pairs]
        return [self.objective, *(rows.body for rows in self.constraints if rows.body), *sides]

    @property
    def is_equality(self) -> np.ndarray:
        """For each row of the constraints."""
        kinds = np.array([rows.equality for rows in self.constraints], dtype=bool)
        return kinds.repeat([rows.size for rows in self.constraints])

    @property
    def uses_multipliers(self) -> bool:
        leaves = (leaf for tensor in self.expressions if tensor.node for leaf in leaves_under(tensor.node))
        return any(isinstance(leaf.declaration, Multiplier) for leaf in leaves)

    def row_name(self, row: int) -> str:
        for constraint in self.constraints:
            if row < constraint.size:
                break
            row -= constraint.size
        return constraint.entry_name(row)

    def signed(self, cost: float) -> float:
        """A cost, as the objective was written."""
        return float(-cost if self.maximizes else cost) + self.constant


@dataclass(eq=False)
class Hierarchy:
    """The leaders choose u, within `lower` and `upper`. It takes the `places` of the followers' parameters `p`."""

    followers: Problem
    p: np.ndarray
    places: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    goals: list[Goal]
    # The user's x, from u and the followers' x.
    shown_x: Callable[[np.ndarray, np.ndarray], np.ndarray]
    # For each entry of u. The bounds of an integer are whole.
    is_integer: np.ndarray
    has_followers: bool = True
    # If the followers have integers, their whole model. `followers` is then its problem at the integers that p fixes.
    integral: Integral | None = None

    @property
    def start(self) -> np.ndarray:
        u = self.p[self.places]
        return np.clip(np.where(self.is_integer, np.round(u), u), self.lower, self.upper)

    @property
    def has_integers(self) -> bool:
        return self.integral is not None or bool(self.is_integer.any())

    def fix_integers(self, x: np.ndarray) -> None:
        """The followers', at the whole numbers nearest to those of their x."""
        if self.integral is not None:
            self.p[self.integral.fixing_places] = np.round(x[self.integral.is_integer])

    def with_free_integers(self, u: np.ndarray) -> IntegralInstance:
        """The followers at a choice, if they have integers. Raises `ModelError` if the choice makes bounds cross."""
        assert self.integral is not None
        values = self.instance(u).parameters
        return IntegralInstance(self.integral, {name: values[name] for name in self.integral.parameters})

    def instance(self, u: np.ndarray) -> Instance:
        p, problem = self.p.copy(), self.followers
        p[self.places] = u
        spans = ((name, slice(at, at + problem.parameters[name].size)) for name, at in problem.parameter_places.items())
        return Instance(problem, known={name: p[span] for name, span in spans})

    def parameter_at(self, entry: int) -> tuple[Declaration, int]:
        """The parameter that an entry of u belongs to, and its position in that."""
        place, firsts = int(self.places[entry]), self.followers.parameter_places
        name = next(name for name in reversed(firsts) if firsts[name] <= place)
        return self.followers.parameters[name], place - firsts[name]

    def entry_name(self, entry: int) -> str:
        parameter, position = self.parameter_at(entry)
        return parameter.entry_name(position)
