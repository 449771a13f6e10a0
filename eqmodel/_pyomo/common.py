"""What the readers of Pyomo models share: parameters, variables, constraints, and the way back for results."""

import math
import numbers
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr.visitor import identify_mutable_parameters

from eqmodel._errors import ModelError, listing
from eqmodel._language.expression import Scalar
from eqmodel._language.functions import stack
from eqmodel._language.graph.pyomo_reader import Reader, as_entry

# An infinite mutable parameter starts at this size, which Ipopt and HiGHS take for no bound.
ALL_BUT_INFINITE = 1e20


class ScalarReader:
    """Reads Pyomo's expressions as ours. `symbols` holds the entry for each variable's and parameter's id."""

    def __init__(self, symbols: dict[int, Scalar]) -> None:
        self._reader = Reader({key: symbol._entry for key, symbol in symbols.items()})

    def read(self, expression: Any) -> Scalar:
        return Scalar(as_entry(self._reader.read(expression)))


def flat(declared: Any) -> list[Scalar]:
    return list(declared) if declared.ndim else [declared]


@dataclass
class Origin:
    """Where a result's numbers belong in the Pyomo model. Components are known by name, so a copy will do."""

    variables: list[tuple[str, Scalar]] = field(default_factory=list)
    # A Pyomo constraint, our constraint's name, the place in it, and the sign that turns multiplier into dual.
    duals: list[tuple[str, str, int, float]] = field(default_factory=list)

    def load(self, result: Any, model: Any) -> None:
        named = {entry.name: entry for entry in model.component_data_objects((pyo.Var, pyo.Constraint))}
        if missing := [f"'{name}'" for name, *_ in [*self.variables, *self.duals] if name not in named]:
            raise ModelError(f"The Pyomo model has no {listing(missing)}. Pass the model that from_pyomo read.")
        if self.duals and getattr(model.component("dual"), "ctype", pyo.Suffix) is not pyo.Suffix:
            raise ModelError(
                "The Pyomo model's component 'dual' is not a Suffix. Rename it, so that duals can be written."
            )
        for (name, _), value in zip(self.variables, result[[symbol for _, symbol in self.variables]].tolist()):
            named[name].set_value(value, skip_validation=True)
        duals: dict[str, float] = defaultdict(float)
        multipliers = {handle: result.multiplier(handle) for handle in {entry[1] for entry in self.duals}}
        for name, handle, place, sign in self.duals:
            duals[name] += sign * (
                multipliers[handle] if isinstance(multipliers[handle], float) else float(multipliers[handle][place])
            )
        if duals and model.component("dual") is None:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        if getattr(model.component("dual"), "ctype", None) is pyo.Suffix:
            model.dual.clear_all_values()
        for name, value in duals.items():
            model.dual[named[name]] = value


def by_component(entries: Iterable[Any]) -> Iterator[tuple[Any, list[Any], Any]]:
    """Entries grouped by their component, with the `index` that declares the group."""
    groups = defaultdict(list)
    for entry in entries:
        groups[id(entry.parent_component())].append(entry)
    for group in groups.values():
        component = group[0].parent_component()
        yield component, group, [[entry.index() for entry in group]] if component.is_indexed() else None


def _by_domain(variables: list[Any]) -> Iterator[tuple[str, list[Any], Any, bool]]:
    """Like `by_component`, with a name. A component that has integer and continuous entries becomes two variables."""
    for variable in variables:
        if not (variable.is_continuous() or variable.is_integer()):
            raise ModelError(f"The domain of '{variable.name}' is neither an interval nor a range of whole numbers.")
    for component, whole, _ in by_component(variables):
        for is_integer in (False, True):
            for _, group, index in by_component(entry for entry in whole if entry.is_integer() == is_integer):
                yield component.name + "_integer" * (is_integer and len(group) < len(whole)), group, index, is_integer


class Import:
    def __init__(self, source: Any, target: Any) -> None:
        self.source, self.target = source, target
        target._origin = self.origin = Origin()
        self.symbols: dict[int, Scalar] = {}
        self.everything = everything = list(source.component_data_objects(pyo.Var))
        self.free = [variable for variable in self.active(pyo.Var) if not variable.fixed]
        mutable = [entry for p in source.component_objects(pyo.Param) if p.mutable for entry in p.values()]
        known = [entry for entry in mutable + [v for v in everything if v.fixed] if _is_finite(_with_stand_in(entry))]
        if infinite := [f"'{entry.name}'" for entry in known if not _is_finite(entry.value)]:
            warnings.warn(
                f"Parameters must be finite, so {ALL_BUT_INFINITE:g} stands for the infinity in {listing(infinite)}. "
                "If such a limit binds, the model is unbounded.",
                stacklevel=3,
            )
        for component, group, index in by_component(known):
            values = [float(_with_stand_in(entry)) for entry in group]
            name = component.name + "_fixed" * (component.ctype is pyo.Var and len(group) < len(component))
            self._bind(group, target.parameter(name, values if index else values[0], index=index))

    def _bind(self, group: list[Any], declared: Any) -> None:
        self.symbols.update(zip(map(id, group), flat(declared)))

    def declare(self, owner: Any, variables: list[Any], bounds: Mapping[int, Any], prefix: str = "") -> None:
        reader = ScalarReader(self.symbols)

        def limit(bound: Any, default: float) -> Any:
            if _is_absent(bound):
                return default
            return float(bound) if _is_finite(bound) else reader.read(bound)

        for name, group, index, is_integer in _by_domain(variables):
            pairs = [bounds.get(id(variable)) or (variable.lower, variable.upper) for variable in group]
            lower, upper = ([limit(pair[0], -math.inf) for pair in pairs], [limit(pair[1], math.inf) for pair in pairs])
            sides = {"lower": lower, "upper": upper} if index else {"lower": lower[0], "upper": upper[0]}
            declared = owner.variable(name.removeprefix(prefix), index=index, integer=is_integer, **sides)
            self._bind(group, declared)
            for variable, symbol in zip(group, flat(declared)):
                self.origin.variables.append((variable.name, symbol))
                if _is_finite(variable.value):
                    symbol.value = variable.value

    def constrain(self, add: Any, constraints: list[Any], reader: ScalarReader, maximizes: bool, prefix: str) -> None:
        """A component becomes up to three constraints: its equalities, its upper limits and its lower limits."""
        for component, group, index in by_component(constraints):
            kinds = defaultdict(list)
            for entry in group:
                lower, body, upper = entry.to_bounded_expression()
                sides = [("equal", upper)] if entry.equality else [("upper", upper), ("lower", lower)]
                for kind, bound in sides:
                    if not _is_absent(bound):
                        kinds[kind].append((entry, reader.read(body) - reader.read(bound)))
            for kind, rows in kinds.items():
                body = (
                    stack([row for _, row in rows], index=[entry.index() for entry, _ in rows]) if index else rows[0][1]
                )
                name = component.name.removeprefix(prefix) + f"_{kind}" * (len(kinds) > 1)
                handle = add(body == 0 if kind == "equal" else body <= 0 if kind == "upper" else body >= 0, name)
                # Pyomo's dual is the objective's derivative in the bound.
                sign = (1.0 if kind == "lower" else -1.0) * (-1 if maximizes else 1)
                self.origin.duals += [(entry.name, handle.name, place, sign) for place, (entry, _) in enumerate(rows)]

    def active(self, kind: Any) -> list[Any]:
        return list(self.source.component_data_objects(kind, active=True))


def _is_absent(bound: Any) -> bool:
    """Whether a bound is none, or infinite for good. One that a mutable parameter makes infinite can come back."""
    if bound is None or not math.isinf(pyo.value(bound)):
        return bound is None
    return all(_is_finite(parameter.value) for parameter in identify_mutable_parameters(bound))


def _with_stand_in(entry: Any) -> Any:
    value = entry(exception=False)
    return math.copysign(ALL_BUT_INFINITE, value) if isinstance(value, numbers.Real) and math.isinf(value) else value


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)
