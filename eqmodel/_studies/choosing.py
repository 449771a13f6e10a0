"""`optimize` and `calibrate`: choose a model's parameters, knowing the equilibrium that they cause."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqmodel._calls import warn_if_unsolved
from eqmodel._compiler.compiling import check_is_model, compile_model
from eqmodel._compiler.problem import Instance, Problem
from eqmodel._errors import ModelError, unknown
from eqmodel._integers.model import Integral
from eqmodel._integers.solving import compile_integers
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Rows
from eqmodel._language.expression import Expression, wrap
from eqmodel._language.graph.nodes import Leaf
from eqmodel._language.handles import Constraint
from eqmodel._language.verbs.data import read
from eqmodel._language.verbs.relations import Relation, as_relation
from eqmodel._leaders.calibration.observing import Observed, read_observed
from eqmodel._leaders.calibration.result import CalibrationResult
from eqmodel._leaders.hierarchy import Goal, Hierarchy
from eqmodel._leaders.results import ChoiceResult, IntegerChoiceResult, followers_outcome
from eqmodel._leaders.routed import lead_over_routes, routed_choice
from eqmodel._leaders.solving import check_leader_method, lead
from eqmodel._models.model import Model
from eqmodel._models.players import Player, Players
from eqmodel._results.points import read_point
from eqmodel._results.result import Result
from eqmodel._routes.model import Routed, compile_routes
from eqmodel._solving.solve import Call, calling
from eqmodel._studies.chosen import Chosen, Source, problem_of, read_chosen

# A parameter, a variable, a constraint or a player: by its full name, or as the object that declared it.
Key = str | Expression | Constraint | Player | Players
# One number for all entries, or one for each: as an array, or by label in a dict, a Series or a DataFrame.
Data = ArrayLike | Mapping[Hashable, float]
# (lower, upper), with None for no bound. A dict of such pairs, by label, chooses those entries only.
Bounds = Sequence[Data | None] | Mapping[Hashable, Sequence[Data | None]]
Constraints = Relation | Sequence[Relation] | Mapping[str, Relation]
# A mapping's keys are invariant, so a narrower type than Any would refuse a plain dict[str, ...].
Over = Mapping[Any, Bounds]


def optimize(
    model: Model,
    over: Over,
    *,
    minimize: Key | float | None = None,
    maximize: Key | float | None = None,
    subject_to: Constraints = (),
    integer: Key | Sequence[Key] = (),
    method: str = "auto",
    **arguments: Any,
) -> Result:
    """Find the values of some parameters at which the model's equilibrium is best.

    It chooses as a leader does, who knows the equilibrium that each choice causes. The search starts from the
    parameters' present values, and the model is not changed.

    Args:
        model: A model without a leader.
        over: For each parameter to choose, by name or as declared, its (lower, upper). A bound is a number, None, or
            data like the parameter's. `{"toll": {"bridge": (0, 5)}}` chooses some entries only.
        minimize: The objective: one number made of variables, parameters and multipliers, or the name of a variable,
            a constraint (for its multiplier) or a player (for its payoff).
        maximize: The same, in place of `minimize`.
        subject_to: Comparisons that must hold at the equilibrium, as one, a list, or a dict by name. They bind the
            choice, and not the players.
        integer: Those parameters of `over` that take whole values only. With bounds of 0 and 1 they are yes or no.
        method: "auto", or one of the leaders' methods in docs/leaders.md.
        **arguments: Those of `solve`, and `starts`, the most points from which a local search begins. An earlier
            result as `start` also gives the first choice.

    Returns:
        The model's result at the choice, which is in its `parameters`. `objective` is the value reached, and
        `guarantee` says whether that is proved best. At a limit or Ctrl-C it holds the best choice so far.

    Raises:
        TypeError: If not exactly one of `minimize` and `maximize` is given, or `over` is not a dict of pairs.
        ModelError: If a name is unknown, the objective is not one number, a lower bound is above its upper, the model
            has a leader, or the method cannot take the model.

    Examples:
        The tax that raises most from a monopolist:

        >>> import eqmodel as eq
        >>> game = eq.Game("monopoly")
        >>> tax, firm = game.parameter("tax", 0.0), game.player("firm")
        >>> q = firm.variable("q", lower=0)
        >>> firm.maximize((12 - q - tax) * q)
        >>> best = eq.optimize(game, over={"tax": (0, 12)}, maximize=tax * q)
        >>> print(best.guarantee, round(best.parameters["tax"], 6), round(best.objective, 6))
        global 6.0 18.0
    """
    if (minimize is None) == (maximize is None):
        raise TypeError("Give exactly one of minimize= and maximize=.")
    with calling(model, method, arguments) as call:
        check_is_model(model)
        problem = compile_integers(model) if model._integers and not model._leaders else _compiled(model, "optimize")
        objective = _target(model, maximize if minimize is None else minimize)
        if objective.size != 1:
            raise ModelError(
                f"The objective has shape {objective.shape}, and must be one number. Give an expression with .sum(), "
                "or one player of a family, as in 'firm[a]'."
            )
        goal = Goal("leader", np.empty(0), objective, minimize is None, _constraints(subject_to))
        return warn_if_unsolved(_choose(problem, read_chosen(problem, over, integer), goal, call))


def calibrate(
    model: Model,
    over: Over,
    observed: Mapping[Any, Data],
    *,
    weights: Data | Mapping[Any, Data] | None = None,
    subject_to: Constraints = (),
    method: str = "auto",
    **arguments: Any,
) -> Result:
    """Find the values of some parameters at which the model's equilibrium is nearest to data.

    It minimises the weighted sum of squared differences. The search starts from the parameters' present values, and
    the model is not changed.

    Args:
        model: A model without a leader.
        over: For each parameter to fit, its (lower, upper), as in `optimize`.
        observed: The data for each full name or expression. A constraint's name stands for its multiplier. Labelled
            data meets by label, and a value that is NaN or left out is skipped.
        weights: One number, or a dict with keys of `observed` and data like theirs. The default is 1.
        subject_to: Comparisons that must hold at the equilibrium, as in `optimize`.
        method: "auto", or one of the leaders' methods in docs/leaders.md.
        **arguments: As in `optimize`.

    Returns:
        The model's result at the fitted values, which are in its `parameters`. `objective` is the sum of squares,
        `unidentified` names the entries that the data leave open, and `standard_errors` says how precise the others
        are. `residuals` and `plot("fit")` show where the model misses the data.

    Raises:
        TypeError: If `over`, `observed` or `weights` is not a dict of the kind above.
        ModelError: If a name or a label is unknown, data have the wrong shape, a weight is negative, nothing is
            observed, the model has a leader, or the method cannot take the model.

    Examples:
        Two Cournot firms' costs, from their outputs:

        >>> import eqmodel as eq
        >>> game = eq.Game("duopoly")
        >>> firms = game.players("firm", index=["Ada", "Bo"])
        >>> cost, q = game.parameter("cost", 1.0, index=["Ada", "Bo"]), firms.variable("q", lower=0)
        >>> firms.maximize((12 - q.sum() - cost) * q)
        >>> fit = eq.calibrate(game, over={"cost": (0, None)}, observed={"firm.q": {"Ada": 4, "Bo": 2}})
        >>> print(fit.parameters["cost"].round(6), fit.unidentified)
        [2. 4.] []
    """
    if not isinstance(observed, Mapping) or not observed:
        raise TypeError("`observed` must be a dict from names or expressions to data, such as {'firm.q': outputs}.")
    with calling(model, method, arguments) as call:
        problem = _compiled(model, "calibrate")
        data = [
            read_observed(name, _target(model, key), observed[key], weight)
            for name, key, weight in zip(_names(observed), observed, _weights(observed, weights))
        ]
        residuals, misfit = [], 0.0
        for each in data:
            if (counts := each.weights > 0).any():
                errors = wrap(each.fitted) - each.values[counts]
                residuals.append(read(np.sqrt(each.weights[counts]) * errors))
                misfit = misfit + (each.weights[counts] * errors**2).sum()
        if not residuals:
            raise ModelError("Every observed value is missing, or has no weight. Give at least one.")
        goal = Goal("calibration", np.empty(0), read(misfit), False, _constraints(subject_to), residuals=residuals)
        return warn_if_unsolved(_choose(problem, read_chosen(problem, over), goal, call, data))


def _names(observed: Mapping[Any, Any]) -> list[str]:
    """Each key's own name. One that has none, or whose name is taken, goes by its place."""
    names: dict[str, None] = {}
    for at, key in enumerate(observed, 1):
        is_formula = isinstance(key, Expression) and not isinstance(read(key).node, Leaf)
        name = None if is_formula else getattr(key, "name", key)
        names[name if isinstance(name, str) and name not in names else f"expression {at}"] = None
    return [*names]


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


def _earlier_parameters(instance: Instance, start: Result) -> np.ndarray:
    """p, with the values of an earlier result wherever that has a parameter of the same name and size."""
    earlier = start._outcome.parameters
    return np.concatenate(
        [
            earlier[name] if name in earlier and earlier[name].size == values.size else values
            for name, values in instance.parameters.items()
        ]
    )


def _compiled(model: Model, purpose: str) -> Problem | Routed:
    check_is_model(model)
    if not model._leaders:
        model._refuse_integers(purpose)
    return compile_routes(model) if model._route_sets and not model._leaders else compile_model(model, purpose)


def _choose(source: Source, chosen: Chosen, goal: Goal, call: Call, data: list[Observed] | None = None) -> Result:
    check_leader_method(call.method, call.options)
    problem, (places, lower, upper, is_integer) = problem_of(source), chosen
    integral = source if isinstance(source, Integral) else None
    with problem.lock, np.errstate(all="ignore"):
        instance, goal.entries = Instance(problem, call.parameters), np.arange(len(places))
        facts = [goal], lambda _, x: x[: source.shown.size], is_integer
        hierarchy = Hierarchy(problem, instance.p, places, lower, upper, *facts, True, integral)
        if isinstance(call.start, Result):
            hierarchy.p[places] = _earlier_parameters(instance, call.start)[places]
        if isinstance(source, Routed):
            ending, known = lead_over_routes(source, hierarchy, call.start, call)
        else:
            ending, known = lead(hierarchy, *read_point(instance, call.start, "start", partial=True), call), None
        outcome, kkt = followers_outcome(ending, call, known), ending.verdict._kkt
        hierarchy.p[places] = ending.u
        outcome.chosen = [*dict.fromkeys(hierarchy.parameter_at(entry)[0].name for entry in range(len(places)))]
        if isinstance(source, Routed):
            return routed_choice(source, hierarchy, ending, outcome, data)
        if integral is not None:
            outcome.parameters = {name: outcome.parameters[name] for name in integral.parameters}
            return IntegerChoiceResult(integral, outcome)
        if data is not None:
            return CalibrationResult(hierarchy, outcome, ending.verdict, data)
        position = hierarchy, kkt.x, kkt.multipliers
        return ChoiceResult(problem.shown, outcome, lambda: position, kkt.system.instance, ending.verdict)
