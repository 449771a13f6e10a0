"""The result of a model with Routes, in the user's layout."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sparse

from eqmodel._checker.verdict import Evidence, Status, Verdict
from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Instance
from eqmodel._errors import SensitivityError
from eqmodel._kkt.tolerances import LOOSEST
from eqmodel._language.expression import Expression
from eqmodel._language.graph.nodes import leaves_under
from eqmodel._language.handles import Constraint
from eqmodel._language.verbs.data import read
from eqmodel._results import noise
from eqmodel._results.lookup import Chooser, Subject
from eqmodel._results.outcome import Noise, Outcome
from eqmodel._results.result import Result
from eqmodel._results.used_routes import UsedRoutes
from eqmodel._results.values import FloatOrArray
from eqmodel._routes.model import Routed, RoutedInstance
from eqmodel._routes.naming import HIDDEN, by_name, laid_out, of_rows, spans
from eqmodel._routes.proof import local_master, master_for_derivatives
from eqmodel._routes.search import Found
from eqmodel._solving.conclusion import outcome_of
from eqsolvers.monitor import Monitor, Record
from eqsolvers.routes.equilibrate import loaded
from eqsolvers.routes.network import stacked
from eqsolvers.routes.pool import Pool


class RoutedResult(Result):
    """Its regrets and derivatives are those of the master problem at its point."""

    def __init__(self, routed: Routed, outcome: Outcome, inner: Result | None = None) -> None:
        super().__init__(routed.shown, outcome, Instance(routed.outer, known=outcome.parameters))
        self._routed, self._inner = routed, inner
        self._for_derivatives: dict[bool, Result] = {}

    def _local(self, has_pairs: bool = False, has_signs: bool = True) -> Result:
        """The master problem's result here. Its first variables are the model's. Derivatives take it without signs."""
        at, outcome = RoutedInstance(self._routed, self._live("Routes")), self._outcome
        z = outer_point(at, outcome)
        pool = loaded(at.problem, pool_of(self._routed, outcome), z)
        master = local_master(at, pool, z).master if has_signs else master_for_derivatives(at, pool, z, has_pairs)
        evidence = Evidence(System(master.instance), master.x, master.multipliers, LOOSEST, thorough=False)
        if self.solved and evidence.refined is not None:
            evidence.adopt_refined()
        verdict = Verdict(evidence, LOOSEST if self.solved and has_signs else None)
        inner = outcome_of(verdict, evidence.kkt.x, self.method, Monitor(), 0.0)
        inner.status = self.status if evidence.refined else Status.STALLED
        return Result(master.instance.problem.layout, inner, master.instance, verdict)

    def _checked(self, instance: Instance) -> Verdict:
        self._inner = self._inner or self._local()
        return self._inner._checked(self._inner._live("A verdict"))

    def _find_noise(self) -> Noise:
        return noise.without_model(self._layout, self._outcome)

    def sensitivity(self, target: Subject, parameter: str | Expression) -> FloatOrArray:
        if not self.solved:
            raise SensitivityError(f"This result is not an equilibrium ({self.status}), so it has no sensitivity.")
        has_pairs = self._routed.involves_pairs(_names_in(target) | _names_in(parameter))
        with self._routed.lock, np.errstate(all="ignore"):
            if has_pairs not in self._for_derivatives:
                self._for_derivatives[has_pairs] = self._local(has_pairs, has_signs=False)
            return self._for_derivatives[has_pairs].sensitivity(target, parameter)


def _names_in(what: Subject) -> set[str]:
    if isinstance(what, str | Constraint | Chooser):
        return {what if isinstance(what, str) else what.name}
    node = read(what).node
    return set() if node is None else {leaf.declaration.name for leaf in leaves_under(node)}


def outer_point(at: RoutedInstance, outcome: Outcome) -> np.ndarray:
    """The outer problem's z for a result's numbers."""
    known = by_name(at.routed.shown, np.nan_to_num(np.append(outcome.x, outcome.multipliers), posinf=0.0))
    return at.join(known | at.routed.bound_multipliers(outcome))


def pool_of(routed: Routed, outcome: Outcome) -> Pool:
    """Those of a result's routes that are routes of this model too."""
    networks, pools = routed.networks, [Pool.empty(routed.networks.links)]
    for number, (route_set, network) in enumerate(zip(routed.sets, networks.classes)):
        used = (outcome.routes or {}).get(route_set.flow.name)
        if (
            used is None
            or len(used.tails) != network.links
            or not 0 <= used.pairs.min(initial=0) <= used.pairs.max(initial=0) < network.pairs
        ):
            continue
        ones, count = np.ones(len(used.links)), len(used.pairs)
        is_route = network.are_routes(
            sparse.csr_array((ones, used.links, used.firsts), (count, network.links)), used.pairs
        )
        links = sparse.csr_array(
            (ones, used.links + int(routed.links_of(number).start), used.firsts), (count, networks.links)
        )
        pool = Pool(links, used.pairs + routed.pairs_of(number).start, used.flows)
        pools.append(pool.only(is_route & (used.flows > 0) & (used.flows < np.inf)))
    return Pool(stacked([pool.links for pool in pools]), *(np.concatenate(parts) for parts in list(zip(*pools))[1:]))


def shown_outcome(at: RoutedInstance, found: Found) -> Outcome:
    """With the model's own variables and constraints, each pair's least cost, and the routes."""
    routed, inner, shown = at.routed, found.inner._outcome, at.routed.shown
    layout, costs = found.inner._layout, at.costs(found.z)
    least = found.least if found.least is not None else _least_costs(at, costs)
    values, conditions, active = (
        by_name(layout, array) for array in (np.append(inner.x, inner.multipliers), inner.conditions, inner.active)
    )
    for number, route_set in enumerate(routed.sets):
        values[of_rows(route_set.name)] = least[routed.pairs_of(number)]
        for known in (conditions, active):
            known.pop(route_set.flow.name)
            known.pop(of_rows(route_set.name), None)
    z = laid_out(shown, values, len(values[HIDDEN]))
    pushes, is_active = (
        laid_out(shown, conditions, len(values[HIDDEN])),
        laid_out(shown, active, len(values[HIDDEN])) > 0,
    )
    lower, upper = at.instance.lower[: shown.size].copy(), at.instance.upper[: shown.size].copy()
    outer, outer_spans = at.system.values(found.z), spans(routed.outer.layout)
    for name, sign, places in routed.bounds:
        rows = outer_spans[of_rows(name)]
        pushes[places] -= sign * found.z[rows]
        is_active[places] |= found.z[rows] > 0
        (upper if sign > 0 else lower)[places] = found.z[places] + sign * outer[rows]
    pool = found.pool.only(found.pool.flow > 0)
    route_costs = pool.links @ costs
    for record in inner.records:
        cut(record, shown.size)
    return replace(
        inner,
        x=z[: shown.size] + 0.0,
        multipliers=z[shown.size :] + 0.0,
        conditions=pushes,
        active=is_active,
        lower=lower,
        upper=upper,
        computed={"gap": max(float(pool.flow @ (route_costs - least[pool.pair])), 0.0)} | inner.computed,
        routes={each.flow.name: _used(routed, number, pool, route_costs) for number, each in enumerate(routed.sets)},
    )


def cut(record: Record, size: int) -> None:
    """Takes out of a record of the trace what belongs to a problem that only stood for the model."""
    vars(record).pop("multipliers", None)
    vars(record).update(
        {name: getattr(record, name)[:size] for name in ("x", "y") if np.ndim(getattr(record, name, 0))}
    )


def _least_costs(at: RoutedInstance, costs: np.ndarray) -> np.ndarray:
    networks = at.routed.networks
    if not np.isfinite(costs).all():
        return np.full(networks.pairs, np.nan)
    return networks.least_costs(costs)


def _used(routed: Routed, number: int, pool: Pool, costs: np.ndarray) -> UsedRoutes:
    route_set, pairs = routed.sets[number], routed.pairs_of(number)
    own = np.flatnonzero((pool.pair >= pairs.start) & (pool.pair < pairs.stop))
    own = own[np.lexsort((-pool.flow[own], pool.pair[own]))]
    routes, links, whose = route_set.routes, pool.links[own], pool.pair[own] - pairs.start
    ends = route_set.tails, route_set.heads, routes._origins[whose], routes._destinations[whose]
    numbers = links.indices - routed.links_of(number).start
    return UsedRoutes(routes._nodes, *ends, whose, links.indptr, numbers, pool.flow[own], costs[own])
