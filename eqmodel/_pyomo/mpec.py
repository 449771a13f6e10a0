"""Reads a Pyomo model with an objective and pyomo.mpec conditions as a `Minimization` with complements."""

from typing import Any

import pyomo.core as pyo

from eqmodel._errors import ModelError
from eqmodel._models.model import Model
from eqmodel._pyomo.common import Import, ScalarReader
from eqmodel._pyomo.sides import Side, sides_of


class Mpec(Import):
    def read(self, objectives: list[Any], conditions: list[Any]) -> Model:
        if len(objectives) > 1:
            raise ModelError(f"An MPEC has one objective. Deactivate '{objectives[0].name}' or '{objectives[1].name}'.")
        model, objective = self.target, objectives[0]
        self.declare(model, self.free, {})
        reader = ScalarReader(self.symbols)
        (model.minimize if objective.is_minimizing() else model.maximize)(reader.read(objective.expr))
        self.constrain(model.subject_to, self.active(pyo.Constraint), reader, not objective.is_minimizing(), "")
        for condition in conditions:
            self._state(condition.name, sorted(sides_of(condition), key=lambda side: -side.bounds), reader)
        return model

    def _state(self, name: str, sides: list[Side], reader: ScalarReader) -> None:
        """The side with more bounds comes first."""
        model, (side, other) = self.target, sides
        if side.is_equation:
            model.subject_to(reader.read(side.body) == 0, name)
        elif side.bounds == 1:
            model.complements(reader.read(side.slack), reader.read(other.slack), name)
        else:
            lower, body, upper = map(reader.read, (side.lower, side.body, side.upper))
            # What the upper limit holds back. The lower one holds back the rest.
            push = model.variable(name, lower=0)
            model.complements(body - lower, reader.read(other.body) + push, f"{name} (lower)")
            model.complements(upper - body, push, f"{name} (upper)")
