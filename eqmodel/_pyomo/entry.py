"""`from_pyomo`: chooses the reader, and refuses what none can take."""

from collections.abc import Mapping
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from eqmodel._errors import ModelError
from eqmodel._models.forms.game import Game
from eqmodel._models.forms.optimization import Minimization
from eqmodel._models.forms.variational import VariationalInequality
from eqmodel._models.model import Model
from eqmodel._pyomo.conditions import Conditions
from eqmodel._pyomo.mpec import Mpec
from eqmodel._pyomo.players import OWNED, Players


def from_pyomo(model: BlockData, players: Mapping[str, Any] | None = None) -> Model:
    """Read a Pyomo model as a game, a complementarity problem or an MPEC.

    Mutable parameters and fixed variables become parameters, and `Binary` and `Integers` domains make integer
    variables. The Pyomo model is not changed, until a result's `load_into` writes values and duals back.

    Args:
        model: A ConcreteModel.
        players: What each player owns, by its name: a block, or a list or dict of variables, one objective and
            constraints. Constraints that nobody owns are shared.

    Returns:
        With `players`, a `Game`. Without, a `VariationalInequality` of the model's equations and `pyomo.mpec`
        conditions, or if it has an objective beside those conditions, a `Minimization` with complements.

    Raises:
        ModelError: If a variable or objective has no owner, the system is not square, or a component cannot be read.
        TypeError: If the model is abstract, or `players` is no dict.

    Examples:
        >>> import eqmodel as eq, pyomo.environ as pyo
        >>> m = pyo.ConcreteModel()
        >>> m.q = pyo.Var(["a", "b"], bounds=(0, None))
        >>> m.profit = pyo.Objective(["a", "b"], rule=lambda m, i: (12 - sum(m.q[:])) * m.q[i], sense=pyo.maximize)
        >>> game = eq.from_pyomo(m, players={name: [m.q[name], m.profit[name]] for name in "ab"})
        >>> eq.solve(game).load_into(m)
        >>> round(m.q["a"].value, 6)
        4.0
    """
    from pyomo.mpec import Complementarity

    if not isinstance(model, BlockData) or not model.is_constructed():
        raise TypeError("from_pyomo takes a ConcreteModel. For an AbstractModel, call create_instance first.")
    understood = (*OWNED, pyo.Block, pyo.Suffix) + (() if players else (Complementarity,))
    for component in model.component_objects(active=True, descend_into=(pyo.Block, Complementarity)):
        if isinstance(component, ActiveComponent) and component.ctype not in understood:
            raise ModelError(
                f"The {component.ctype.__name__} '{component.name}' cannot be part of "
                f"{'a game' if players else 'a complementarity problem'}. Reformulate or deactivate it."
            )
    if players is None:
        conditions = list(model.component_data_objects(Complementarity, active=True))
        objectives = model.component_data_objects(pyo.Objective, active=True)
        goals = [goal for goal in objectives if not pyo.is_constant(goal.expr)]
        if goals and conditions:
            return Mpec(model, Minimization(_name(model))).read(goals, conditions)
        if goals:
            raise ModelError(
                f"The objective '{goals[0].name}' makes this no square system. Deactivate it, or say who owns what "
                "with players=."
            )
        return Conditions(model, VariationalInequality(_name(model))).read(conditions)
    if not isinstance(players, Mapping):
        raise TypeError("`players` must be a dict such as {'a': [m.x, m.profit_a, m.limit_a]}.")
    return Players(model, Game(_name(model))).read(players)


def _name(model: Any) -> str:
    return model.local_name.strip("'") or "model"
