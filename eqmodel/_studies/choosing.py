"""`optimize` and `calibrate`: choose a model's parameters, knowing the equilibrium that they cause."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eqmodel._calls import warn_if_unsolved
from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.problem import Instance, Problem, find_parameter
from eqmodel._errors import ModelError, listing, unknown
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Named, Rows, check_bounds
from eqmodel._language.expression import wrap
from eqmodel._language.handles import Constraint
from eqmodel._language.verbs.data import read
from eqmodel._language.verbs.relations import as_relation
from eqmodel._language.verbs.selection import locate
from eqmodel._leaders.hierarchy import Goal, Hierarchy
from eqmodel._leaders.identification import unidentified
from eqmodel._leaders.observing import spread_over
from eqmodel._leaders.results import ChoiceResult, followers_outcome
from eqmodel._leaders.solving import lead
from eqmodel._models.model import Model
from eqmodel._results.points import read_point
from eqmodel._results.result import Result
from eqmodel._results.sensitivity import parameter_places
from eqmodel._solving.solve import Call, calling


def optimize(
    model: Model,
    over: Mapping[Any, Any],
    *,
    minimize: Any = None,
    maximize: Any = None,
    subject_to: Any = (),
    method: str = "auto",
    **arguments: Any,
) -> Result:
    """Find the values of some parameters at which the equilibrium is best. The model is not changed.

    `over` maps each parameter to its (lower, upper), and the search starts from its present value. The objective
    and the constraints may use variables, parameters and multipliers. Other arguments are those of `solve`.
    """
    if (minimize is None) == (maximize is None):
        raise TypeError("Give exactly one of minimize= and maximize=.")
    with calling(model, method, arguments) as call:
        problem = compile_model(model, "optimize")
        objective = _target(model, maximize if minimize is None else minimize)
        if objective.size != 1:
            raise ModelError(
                f"The objective has shape {objective.shape}, and must be one number. Give an expression with .sum(), "
                "or one player of a family, as in 'firm[a]'."
            )
        goal = Goal("leader", np.empty(0), objective, minimize is None, _constraints(subject_to))
        return warn_if_unsolved(_choose(problem, over, goal, call))


def calibrate(
    model: Model,
    over: Mapping[Any, Any],
    observed: Mapping[Any, Any],
    *,
    weights: Any = None,
    subject_to: Any = (),
    method: str = "auto",
    **arguments: Any,
) -> Result:
    """Find the values of some parameters at which the equilibrium is nearest to data, by weighted least squares.

    `observed` maps full names or expressions to their data, and `weights` maps the same keys to theirs. A missing
    value is skipped. The result's `unidentified` names the entries that the data leave open.
    """
    if not isinstance(observed, Mapping) or not observed:
        raise TypeError("`observed` must be a dict from names or expressions to data, such as {'firm.q': outputs}.")
    with calling(model, method, arguments) as call:
        problem = compile_model(model, "calibrate")
        fitted, misfit = [], 0.0
        for (key, data), weight in zip(observed.items(), _weights(observed, weights)):
            target, name = _target(model, key), getattr(key, "name", key)
            values = spread_over(target, data, f"The data for {name!r}")
            factors = np.where(np.isnan(values), 0.0, spread_over(target, weight, f"The weights for {name!r}"))
            if not (factors >= 0).all():
                raise ModelError(f"The weights for {name!r} must be numbers >= 0, one for each value that is observed.")
            if factors.any():
                fitted.append(target.rearranged(target.entries.ravel()[factors > 0]))
                misfit = misfit + (factors[factors > 0] * (wrap(fitted[-1]) - values[factors > 0]) ** 2).sum()
        if not fitted:
            raise ModelError("Every observed value is missing, or has no weight. Give at least one.")
        goal = Goal("calibration", np.empty(0), read(misfit), False, _constraints(subject_to))
        return warn_if_unsolved(_choose(problem, over, goal, call, fitted))


def _weights(observed: Mapping[Any, Any], weights: Any) -> list[Any]:
    """Those of each entry of `observed`. With one entry, they need no key."""
    keys = [getattr(key, "name", key) for key in observed]
    keys = [key if isinstance(key, str) else id(key) for key in keys]
    if not isinstance(weights, Mapping):
        if len(keys) > 1 and np.ndim(weights):
            raise TypeError("`weights` must be a dict with keys of `observed`.")
        return [1.0 if weights is None else weights] * len(keys)
    given = {}
    for key, weight in weights.items():
        name = getattr(key, "name", key)
        if (known := name if isinstance(name, str) else id(name)) not in keys:
            raise unknown("observed quantity", name, [getattr(other, "name", other) for other in observed])
        given[known] = weight
    return [given.get(key, 1.0) for key in keys]


def _target(model: Model, what: Any) -> Tensor:
    """An expression, a constraint's multiplier or a player's objective, each of which may go by its name."""
    agent = model._agents.get(what) if isinstance(what, str) else getattr(what, "_agent", None)
    is_declared = isinstance(what, str) and any(what in names for names in (model._variables, model._parameters))
    if agent is not None and agent.objective is not None and not is_declared:
        return agent.objective
    home = model._agents.get(what.partition("[")[0]) if isinstance(what, str) else None
    if home is not None and home.objective is not None and what in (members := home.family.member_names()):
        return home.objective.rearranged(home.objective.entries.ravel()[members.index(what)])
    what = model[what] if isinstance(what, str) else what
    return read(what.multiplier if isinstance(what, Constraint) else what).as_expression()


def _constraints(given: Any) -> list[Rows]:
    if not isinstance(given, Mapping):
        given = {
            f"subject_to[{at}]": each for at, each in enumerate(given if isinstance(given, list | tuple) else [given])
        }
    relations = {str(name): as_relation(each) for name, each in given.items()}
    return [
        Rows(name, relation.body.shape, relation.body.axes, equality=relation.equality, body=relation.body)
        for name, relation in relations.items()
    ]


def _read_over(problem: Problem, over: Any) -> tuple[np.ndarray, ...]:
    """The places in p that are chosen, and their lower and upper bounds."""
    if not isinstance(over, Mapping) or not over:
        raise TypeError("`over` must be a dict from parameter names to bounds, such as {'tax': (0, 100)}.")
    parts = []
    for key, bounds in over.items():
        whole = find_parameter(problem, key).tensor if isinstance(key, str) else read(key)
        for label, ends in bounds.items() if isinstance(bounds, Mapping) else [(None, bounds)]:
            part = whole if label is None else locate(whole, label)
            name = str(getattr(key, "name", key)) + ("" if label is None else f"[{label}]")
            if not isinstance(ends, tuple | list) or len(ends) != 2:
                raise TypeError(f"The bounds of '{name}' are {ends!r}. Give (lower, upper), with None for no bound.")
            named = Named(name, part.shape, part.axes)
            lower, upper = _bound(named, ends[0], "lower", -np.inf), _bound(named, ends[1], "upper", np.inf)
            check_bounds(named, lower, upper)
            parts.append((parameter_places(problem, wrap(part))[0], lower, upper))
    places, lower, upper = map(np.concatenate, zip(*parts))
    if len(np.unique(places)) < len(places):
        raise ModelError("`over` names an entry of a parameter twice. Give each one pair of bounds.")
    return places, lower, upper


def _bound(named: Named, value: Any, side: str, missing: float) -> np.ndarray:
    bound = named.spread(missing if value is None else value, f"{side} bound")
    if bound.node is not None or np.isnan(bound.entries).any() or (bound.entries == -missing).any():
        raise ModelError(f"The {side} bound of '{named.name}' must be numbers, or None. Put any other in subject_to.")
    return bound.entries.astype(float).ravel()


def _choose(problem: Problem, over: Any, goal: Goal, call: Call, fitted: list[Tensor] | None = None) -> Result:
    with problem.lock, np.errstate(all="ignore"):
        places, lower, upper = _read_over(problem, over)
        instance, goal.entries = Instance(problem, call.parameters), np.arange(len(places))
        hierarchy = Hierarchy(problem, instance.p, places, lower, upper, [goal], lambda _, x: x[: problem.shown.size])
        if isinstance(call.start, Result) and call.start._layout is problem.shown:
            hierarchy.p[places] = np.concatenate([*call.start._outcome.parameters.values()])[places]
        ending = lead(hierarchy, *read_point(instance, call.start, "start", partial=True), call)
        outcome, kkt = followers_outcome(ending, call.method, call.began), ending.verdict._kkt
        hierarchy.p[places] = ending.u
        outcome.chosen = [*dict.fromkeys(hierarchy.parameter_at(entry)[0].name for entry in range(len(places)))]
        if fitted is not None and ending.guarantee:
            entries = unidentified(ending.searches[0], ending.choices[0], fitted)
            outcome.unidentified = [*map(hierarchy.entry_name, entries)]
            if len(entries):
                outcome.message += (
                    f" The data do not identify {listing(outcome.unidentified)}: other values fit as well."
                )
        position = hierarchy, kkt.x, kkt.multipliers
        return ChoiceResult(problem.shown, outcome, lambda: position, kkt.system.instance, ending.verdict)
