"""The base of every model class: parameters, look-ups by name, and the way out to Pyomo."""

import math
from typing import Any

from eqmodel import _limits as limits
from eqmodel._errors import unknown
from eqmodel._language.axes import Axes, Origin, with_names
from eqmodel._language.data import read
from eqmodel._language.declarations import Constraint, Declaration, read_shape
from eqmodel._language.expression import Declared, Scalar
from eqmodel._language.foreign import make_xarray_defer
from eqmodel._language.statement import Statement
from eqmodel._models.export import to_pyomo


class Model(Statement):
    """The base of every model class."""

    def __init__(self, name: str = "model") -> None:
        super().__init__(name)

    def parameter(self, name: str, value: Any, *, index: Any = None, dims: Any = None) -> Any:
        """Declare a number or array that can change without compiling the model again."""
        self._check_new(name, "parameter")
        if index is None:
            limits.enforce(math.prod(getattr(value, "shape", ())), limits.PARAMETERS, "parameter entries")
            tensor = read(value)
            value, shape = tensor.rearranged(tensor.entries), tensor.shape
            axes: Axes = tuple(axis and axis._replace(origin=Origin.PARAMETER) for axis in tensor.axes)
            axes = axes if dims is None else with_names(axes, shape, dims, f"'{name}'", Origin.PARAMETER)
        else:
            shape, axes = read_shape(name, (), index, dims, Origin.PARAMETER)
        declaration = Declaration(name, shape, axes, is_parameter=True)
        self._reserve(declaration.size, "parameter entries", limits.PARAMETERS)
        declaration.initial = declaration.read(value, "value")
        self._parameters[name] = declaration
        self._counts["parameter entries"] += declaration.size
        self._register(declaration)
        return expression_of(declaration)

    def to_pyomo(self, which: str = "gap", *, alpha: float = 1.0, at: Any = None) -> Any:
        """A new Pyomo model of the "gap", "linearized" or "best_response" subproblem, or of the "kkt" system.

        `at` is the outer point, in any form that `start` takes. It becomes mutable parameters.
        """
        return to_pyomo(self, which, alpha, at)

    def __getitem__(self, name: str) -> Any:
        """The variable, parameter or constraint with this full name."""
        if declaration := self._variables.get(name) or self._parameters.get(name):
            return expression_of(declaration)
        if name in self._constraints:
            return Constraint(self._constraints[name])
        raise unknown("name", name, [*self._variables, *self._parameters, *self._constraints])

    def __repr__(self) -> str:
        sizes = f"{self._counts['variables']} variables, {self._counts['constraints']} constraints"
        return f"<{type(self).__name__} {self.name!r}: {sizes}>"


def expression_of(declaration: Declaration) -> Any:
    make_xarray_defer()
    return Declared(declaration) if declaration.shape else Scalar((declaration.leaf, 0))
