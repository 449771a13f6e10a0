"""The other forms in section 2 of Lucidi, Passacantando and Rinaldi, each reduced to a basic one."""

from typing import Any

from eqmodel._errors import ModelError
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.expression import wrap
from eqmodel._language.handles import Constraint
from eqmodel._language.sets import Simplex
from eqmodel._language.verbs import algebra
from eqmodel._language.verbs.data import read
from eqmodel._language.verbs.relations import as_relation
from eqmodel._models.forms import Game, SoleAgentModel
from eqmodel._models.leader import add_pairs


def _in_a_row(value: Any) -> Tensor:
    tensor = read(value).as_expression()
    return tensor.rearranged(tensor.entries.ravel())


class FixedPoint(SoleAgentModel):
    """Find x = G(x), for a map G of the feasible set into itself: the VI with F(x) = x - G(x)."""

    def map(self, variable: Any, image: Any) -> None:
        """Give the part of G that belongs to a variable."""
        self._set_operator(variable, wrap(read(variable)) - image)


class Minimization(SoleAgentModel):
    """Find the best feasible point of one objective: a game with one player."""

    def complements(self, first: Any, second: Any, name: str | None = None) -> None:
        """State 0 <= first, 0 <= second and first * second = 0, entry by entry. That makes the model an MPEC."""
        add_pairs(self, self._agent, first, second, name)
        self._agent.leads = True

    def minimize(self, objective: Any) -> None:
        """Give the cost."""
        self._set_objective(objective, maximizes=False)

    def maximize(self, objective: Any) -> None:
        """Give the payoff."""
        self._set_objective(objective, maximizes=True)

    def _check_complete(self) -> None:
        super()._check_complete()
        if self._agent.leads and len(self._agents) > 1:
            raise ModelError(f"'{self.name}' follows a leader, so it cannot have complements. Give them to the leader.")
        if self._agent.objective is None:
            raise ModelError(f"'{self.name}' has no objective. Call minimize or maximize.")


class SaddlePoint(Game):
    """Find a saddle point: `minimizer` and `maximizer` are the two players of a zero-sum game."""

    def __init__(self, name: str = "model") -> None:
        super().__init__(name)
        self.minimizer = self.player("minimizer")
        self.maximizer = self.player("maximizer")

    def objective(self, expression: Any) -> None:
        """Give the function that the one minimises and the other maximises."""
        self.minimizer.minimize(expression)
        self.maximizer.maximize(expression)


class WeakPareto(SoleAgentModel):
    """Find a feasible x that no feasible y beats in every objective.

    The bifunction is the largest of cost_i(y) - cost_i(x). Subproblems state it by its epigraph.
    """

    def minimize(self, objectives: Any) -> None:
        """Add one cost, or a list or array of them."""
        costs = self._admit(_in_a_row(objectives), f"an objective of '{self.name}'")
        pieces = algebra.subtract(self._deviated(costs), costs)
        self._agent.pieces.append(self._admit(pieces, f"an objective of '{self.name}'"))

    def maximize(self, objectives: Any) -> None:
        """Add one payoff, or a list or array of them."""
        self.minimize(algebra.scale(read(objectives), -1.0))

    def _check_complete(self) -> None:
        super()._check_complete()
        if not self._agent.pieces:
            raise ModelError(f"'{self.name}' has no objective. Call minimize or maximize for each.")


class InverseOptimization(Game):
    """Find weights for some costs such that a minimiser of their weighted sum meets given requirements.

    This is the paper's game of three players. The weights add up to 1, or all zeros would always do.
    """

    def __init__(self, name: str = "model") -> None:
        super().__init__(name)
        self._decider = self.player("decision")
        self._auditor = self.player("requirements")
        self._weigher = self.player("preferences")

    def variable(self, name: str, shape: int | tuple[int, ...] = (), **options: Any) -> Any:
        """Declare a variable of the decision, with the options of any `variable`."""
        return self._decider.variable(name, shape, **options)

    def subject_to(self, constraint: Any, name: str | None = None) -> Constraint:
        """Add a constraint of the decision problem."""
        return self._decider.subject_to(constraint, name)

    def minimize(self, costs: Any) -> Any:
        """Give all the costs, and get the variable that holds their weights."""
        vector = wrap(_in_a_row(costs))
        weights = self._weigher.variable("weights", vector.size, within=Simplex())
        self._weigher.minimize(0)
        self._decider.minimize(weights @ vector)
        return weights

    def require(self, constraint: Any) -> None:
        """Add something that the optimal decision must be seen to meet."""
        relation = as_relation(constraint)
        name = f"price_{sum(price.size for price in self._auditor._agent.variables) + 1}"
        price = self._auditor.variable(name, relation.body.shape, lower=None if relation.equality else 0, start=0)
        self._auditor.operator(price, algebra.scale(relation.body, -1.0))

    def _check_complete(self) -> None:
        if not (self._weigher._agent.variables and self._auditor._agent.variables):
            raise ModelError(f"'{self.name}' needs costs and a requirement. Call minimize and require.")
        super()._check_complete()
