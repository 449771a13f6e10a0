"""`check` for a model with Routes. Link flows do not say which routes carry them, so those are sought first.

The costs are given a spring that pulls each flow towards the point's. If the point is an equilibrium, the springs are
slack at the solution, whose routes then carry exactly its flows.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eqmodel._checker.explain import undefined
from eqmodel._checker.verdict import Status, Verdict
from eqmodel._compiler.problem import Instance
from eqmodel._kkt.point import KKTPoint
from eqmodel._kkt.tolerances import LOOSEST
from eqmodel._routes.model import Routed, RoutedInstance
from eqmodel._routes.naming import of_rows, spans
from eqmodel._routes.search import Found, Search, begin
from eqmodel._routes.solving import read_start
from eqmodel._solving.solve import Call
from eqsolvers.routes.equilibrate import Assignment
from eqsolvers.routes.problem import RouteProblem

# A spring's stiffness is half its link's cost over its flow. These shares of their means keep both from 0.
LEAST_COST, LEAST_FLOW = 1e-2, 1e-2
# A relative gap beyond the first is no rounding. Beyond the second, no search is made for a solution nearby.
CLEAR_GAP, FAR_GAP = 1e-10, 1e-2


class RoutedVerdict(Verdict):
    """What `check` returns for a model with Routes."""

    def __init__(
        self, status: Status, message: str, residual: float, violation: float, regret: dict[str, float]
    ) -> None:
        self.status, self.message, self.residual, self.violation = status, message, residual, violation
        self.guarantee, self.isolated, self._regret = None, None, regret


def check_with_routes(routed: Routed, call: Call, tolerance: float) -> Verdict:
    at = RoutedInstance(routed, Instance(routed.outer, call.parameters))
    x, pool, z = read_start(at, call.start, "point", partial=False)
    point, flows = _Point(at, x, z, tolerance), z[routed.flows]
    if not point.kkt.is_defined:
        return point.refused(Status.EVALUATION_ERROR, undefined(point.kkt) or "")
    costs = np.abs(at.costs(z))
    stiffness = 0.5 * (costs + LEAST_COST * (costs.mean() or 1.0)) / (flows + LEAST_FLOW * (flows.mean() or 1.0))
    # A variable in no constraint needs no multiplier, and so stays where the point has it.
    loose = np.setdiff1d(np.arange(len(x)), np.append(routed.flows, routed.outer.row_function.pattern()[1]))
    problem = replace(at.problem, system=at.system.with_fixed(loose, z[loose]), anchors=flows, stiffness=stiffness)
    start = begin(at, problem, pool, z)
    if broken := point.broken():
        return point.refused(Status.NOT_EQUILIBRIUM, broken)
    cheaper = point.cheaper_routes()
    if point.gap > FAR_GAP:
        return point.refused(Status.NOT_EQUILIBRIUM, cheaper)
    search = Search(at, problem, start, call, call.monitor(), only_judges=True)
    found = search.run()
    distances = np.full(len(x), np.inf) if found is None else point.distances(found)
    if found is not None and distances.max() <= tolerance:
        return point.judged_as(found, float(distances.max()))
    if cheaper:
        nearly = f" A solution lies within {distances.max():.1e}, which a larger tol would accept."
        return point.refused(Status.NOT_EQUILIBRIUM, cheaper + nearly * bool(distances.max() <= LOOSEST))
    if uncarried := point.uncarried(problem, search.best):
        return point.refused(Status.NOT_EQUILIBRIUM, uncarried)
    if found is None or not found.inner.solved:
        return point.refused(Status.STALLED, "No exact solution was found near the point.")
    place = int(distances.argmax())
    text = f"'{routed.shown.variable_name(place)}' = {found.z[place]:.9g}, and not {x[place]:.9g}"
    return point.refused(Status.STALLED, f"The nearest equilibrium that was found has {text}.", float(distances.max()))


class _Point:
    """The conditions that every equilibrium meets, and that need no routes."""

    def __init__(self, at: RoutedInstance, x: np.ndarray, z: np.ndarray, tolerance: float) -> None:
        self.at, self.x, self.tolerance, self.kkt = at, x, tolerance, KKTPoint(at.system, z)
        routed, self.trips = at.routed, at.problem.trips_at(z)
        self.costs = at.costs(z)
        self.least = routed.networks.least_costs(np.nan_to_num(self.costs))
        # A flow is measured against itself, or against the fewest trips that any pair has.
        self.flow_sizes = np.maximum(
            np.abs(x[routed.flows]), self.trips[self.trips > 0].min(initial=np.inf) if self.trips.any() else 1.0
        )
        self.violation, self.gap = 0.0, 0.0

    def broken(self) -> str:
        """Why the point is not feasible, if it is not."""
        at, routed, kkt = self.at, self.at.routed, self.kkt
        sizes = kkt.size[: len(self.x)].copy()
        sizes[routed.flows] = self.flow_sizes
        outside = np.abs(self.x - kkt.z[: len(self.x)])
        faults = [(outside, sizes, lambda place: f"'{routed.shown.variable_name(place)}' is outside its bounds")]
        layout, primal = routed.outer.layout, at.system.primal
        excess = at.instance.excess(kkt.x)
        for route_set in routed.sets:
            if (span := spans(layout).get(of_rows(route_set.name))) is not None:
                excess[span.start - primal : span.stop - primal] = 0.0
        scale = kkt.divisor[primal : primal + len(excess)]
        faults.append((excess, scale, lambda row: f"The constraint '{layout.row_name(row)}' is broken"))
        faults += [self._imbalance(number) for number in range(len(routed.sets))]
        self.violation = max(float(amounts.max(initial=0.0)) for amounts, _, _ in faults)
        for amounts, scale, words in faults:
            if (amounts > self.tolerance * scale).any():
                place = int(np.nanargmax(amounts / scale))
                return f"{words(place)} by {amounts[place]:.3g}."
        return ""

    def _imbalance(self, number: int) -> tuple[np.ndarray, np.ndarray, Callable[[int], str]]:
        """At each node, what arrives less what leaves and what stays. No flow arrives to pass a closed node."""
        routed = self.at.routed
        network, route_set, links = routed.networks.classes[number], routed.sets[number], routed.links_of(number)
        flows, trips = self.x[routed.flows][links], self.trips[routed.pairs_of(number)]
        ends = np.concatenate([network.heads, network.tails, network.origins, network.destinations])
        amounts = np.bincount(ends, np.concatenate([flows, -flows, trips, -trips]), network.nodes)
        sizes = np.bincount(ends, np.concatenate([*[self.flow_sizes[links]] * 2, trips, trips]), network.nodes)
        routes = route_set.routes

        def words(node: int) -> str:
            node = node if node < len(routes._nodes) else np.flatnonzero(routes._closed)[node - len(routes._nodes)]
            closed = ", which is in no_through," * bool(routes._closed[node])
            fault = f"node {routes._nodes[node]!r}{closed} is out of balance"
            return f"'{route_set.flow.name}' does not carry the trips: {fault}"

        return np.abs(amounts), sizes, words

    def _excess_costs(self) -> tuple[np.ndarray, np.ndarray]:
        """For each class, what its flows cost above the shortest routes, and in all."""
        routed, paid = self.at.routed, self.costs * self.x[self.at.routed.flows]
        needed = np.where(self.trips > 0, self.trips * self.least, 0.0)
        totals = np.add.reduceat(paid, routed.networks.first_links[:-1])
        return totals - np.add.reduceat(needed, routed.networks.first_pairs[:-1]), totals

    def cheaper_routes(self) -> str:
        """Where no multiplier adds to a link's cost, an equilibrium costs exactly what the shortest routes do."""
        at, routed = self.at, self.at.routed
        rows, columns = at.system.conditions.function.pattern()
        is_tolled = np.isin(routed.flows, rows[columns >= at.system.primal])
        at.refuse_negative(np.where(is_tolled, 0.0, self.costs))
        for number, (excess, total) in enumerate(zip(*self._excess_costs())):
            if abs(excess) > CLEAR_GAP * total and not is_tolled[routed.links_of(number)].any():
                name, self.gap = routed.sets[number].flow.name, abs(excess / total)
                if excess < 0:
                    fault = f"it costs less than their shortest routes, by a share of {self.gap:.1e}"
                    return f"'{name}' does not carry the trips: {fault}."
                saving = f"they would save {excess:.3g}, a relative gap of {self.gap:.1e}"
                return f"Some trips of '{name}' have a cheaper route: {saving}."
        return ""

    def uncarried(self, problem: RouteProblem, pulled: Assignment) -> str:
        """For flows without a gap. The solution under springs is optimal against any that routes do carry."""
        flows, moves = problem.flows, pulled.z[problem.flows] - self.x[problem.flows]
        costs, link = problem.costs(pulled.z), int(np.argmax(np.abs(moves) / self.flow_sizes))
        is_exact = pulled.error <= CLEAR_GAP and not len(problem.others) and costs.min() >= 0
        if not is_exact or costs @ moves <= FAR_GAP * self.tolerance * (costs @ pulled.z[flows]):
            return ""
        return (
            "No routes of the trips add up to these flows, although every node is in balance. The nearest that do "
            f"have '{self.at.routed.shown.variable_name(flows[link])}' = {pulled.z[flows][link]:.6g}."
        )

    def distances(self, found: Found) -> np.ndarray:
        inner, size = found.inner, len(self.x)
        sizes = inner._checked(inner._live("A check"))._exact.size[:size].copy()
        sizes[self.at.routed.flows] = self.flow_sizes
        gaps = np.abs(self.x - inner.x[:size])
        return np.where(gaps > 0, gaps / np.where(sizes > 0, sizes, np.abs(inner.x[:size])), 0.0)

    def judged_as(self, found: Found, distance: float) -> Verdict:
        """The verdict on the exact solution beside the point."""
        inner = found.inner
        verdict = inner._checked(inner._live("A check"))
        verdict.status, verdict.message, verdict.guarantee = inner.status, inner.message, inner.guarantee
        verdict.residual, verdict.violation = max(distance, inner.residual), self.violation
        if inner.solved:
            rest = inner.message.partition(". ")[2]
            verdict.message = f"Equilibrium to a relative error of {verdict.residual:.1e}. {rest}".strip()
        return verdict

    def refused(self, status: Status, message: str, residual: float = 1.0) -> Verdict:
        """An owner of routes that has an operator regrets what its trips would save. Other regrets are not sought."""
        routed = self.at.routed
        outer, regret = routed.outer, dict.fromkeys(routed.shown.players, float("nan"))
        savings = np.maximum(self._excess_costs()[0], 0.0)
        owners = outer.owner[routed.flows[routed.networks.first_links[:-1]]]
        regret |= {routed.shown.players[owner]: float(savings[owners == owner].sum()) for owner in set(owners)}
        return RoutedVerdict(status, message, self.gap or residual, self.violation, regret)
