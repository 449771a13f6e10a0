"""What can be said of a model that `analyze` cannot take: its kind, its size, and the methods that take it."""

from eqmodel import _limits as limits
from eqmodel._calls import solve_quietly
from eqmodel._compiler.networks import size_by_origin
from eqmodel._errors import ModelError
from eqmodel._language.printing.statements import counted
from eqmodel._leaders.solving import LEADER_METHODS
from eqmodel._models.model import Model
from eqmodel._results import text
from eqmodel._solving.arguments import ParameterValues
from eqmodel._studies.analysis import KINDS


def can_analyze(model: Model) -> bool:
    if model._leaders or model._integers:
        return False
    model._check_complete()
    return not model._route_sets or size_by_origin(model) <= limits.FLOWS_BY_ORIGIN


def outline(model: Model, parameters: ParameterValues) -> str:
    """Each method is started and given no steps, so that it raises its own objections."""
    solve_quietly(model, parameters=parameters, max_iterations=0, progress=False)
    takers, refusals = ["auto"], []
    for method in LEADER_METHODS[1:] if model._leaders else ():
        try:
            solve_quietly(model, method, parameters=parameters, max_iterations=0, progress=False)
        except ModelError as refusal:
            refusals.append(str(refusal))
        else:
            takers.append(method)
    parts = [
        f"{model.name}: {_kind(model)}. It compiles.",
        f"The methods that take it: {', '.join(takers)}.",
        *refusals,
        "Convexity, boundedness and monotonicity are not examined in a model with a leader, integers or large Routes.",
    ]
    return "\n\n".join(map(text.paragraph, parts))


def _kind(model: Model) -> str:
    layout, leaders = model._layout(), model._leaders
    kind = KINDS.get(type(model).__name__, f"game of {counted(layout.player_count, 'player')}")
    # A program with complements is its own leader, with nobody to follow.
    features = {
        counted(len(leaders), "leader"): 0 < len(leaders) < len(model._agents),
        "complementarity constraints": any(leader.pairs for leader in leaders),
        "Routes": bool(model._route_sets),
    }
    if any(features.values()):
        kind += " with " + " and ".join(name for name, is_there in features.items() if is_there)
    integers = sum(variable.size for variable in model._variables.values() if variable.is_integer)
    variables = counted(layout.size, "variable") + f" ({integers:,} integer)" * bool(integers)
    return f"{kind}, {variables}, {counted(layout.rows, 'constraint')}"
