"""The restricted master problem: the model as an ordinary one, in which trips can move only to some routes."""

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.kkt import System
from eqmodel._compiler.networks import Rewriting, linear, picking
from eqmodel._compiler.problem import Instance
from eqmodel._language.arrays.tensor import Tensor
from eqmodel._language.declarations import Declaration
from eqmodel._language.routes import RouteSet
from eqmodel._routes.model import RoutedInstance, compile_rewritten
from eqmodel._routes.naming import by_name, from_names, of_rows
from eqsolvers.routes.pool import Pool


class Master:
    """The flows on the pool's routes at `columns` are variables. Each pair's `main` route takes up the difference.

    Every point of it is a point of the whole model. `x` and `multipliers` are the one for the pool and the outer z.

    The last two arguments are for derivatives. With `has_pairs`, fixed trips and their least costs are part of it too.
    The routes `either_way` may lose flow that they do not have, since other routes could carry it for them. If that is
    given, link flows have no bounds either: the routes keep them >= 0, and a second bound would look like a kink.
    """

    def __init__(
        self,
        at: RoutedInstance,
        pool: Pool,
        z: np.ndarray,
        main: np.ndarray,
        columns: np.ndarray,
        has_pairs: bool = False,
        either_way: np.ndarray | None = None,
    ) -> None:
        self.at, self.pool, self.main, self.columns = at, pool, main, np.sort(columns)
        self._trips, self._costs = at.problem.trips_at(z), at.costs(z)
        self._rewriting, self._known = Rewriting(at.routed.base), dict[str, np.ndarray]()
        self._routes_of, self._least_flow = dict[str, np.ndarray](), 0.0 if either_way is None else -np.inf
        self._least_on_route = np.zeros(len(pool.pair))
        self._least_on_route[[] if either_way is None else either_way] = -np.inf
        frozen = pool.flow.copy()
        frozen[self.columns] = frozen[main[main >= 0]] = 0.0
        self._frozen = frozen
        for number, route_set in enumerate(at.routed.sets):
            self._add_class(number, route_set, has_pairs or route_set.routes._trips.varies)
        problem = compile_rewritten(self._rewriting)
        self.instance = Instance(problem, known=at.instance.parameters)
        known = by_name(at.routed.outer.layout, z) | self._known
        self.x, self.multipliers = from_names(System(self.instance), known)

    def _add_class(self, number: int, route_set: RouteSet, has_pairs: bool) -> None:
        routed, pool, rewriting, known = self.at.routed, self.pool, self._rewriting, self._known
        links, pairs, flow = routed.links_of(number), routed.pairs_of(number), route_set.flow
        trips, main, costs = self._trips[pairs], self.main[pairs], self._costs[links]
        columns = self.columns[(pool.pair[self.columns] >= pairs.start) & (pool.pair[self.columns] < pairs.stop)]
        whose = pool.pair[columns] - pairs.start
        aside = np.bincount(pool.pair, self._frozen, len(self._trips))[pairs]
        # What is on the links, and left for each main route, when all the variables that are added here are 0.
        left, on_routes = (0.0 if has_pairs else trips) - aside, self._frozen.copy()
        on_routes[main[main >= 0]] = left[main >= 0]
        constant = (on_routes @ pool.links)[links]
        loads: list[tuple[sparse.sparray, Tensor]] = []
        takes: list[tuple[sparse.sparray, Tensor]] = []
        if has_pairs:
            variable = rewriting.add(route_set.routed, -np.inf, np.inf)
            main_routes = picking(main[main >= 0], len(pool.pair)).T @ picking(np.flatnonzero(main >= 0), len(main))
            loads.append((pool.links[:, links].T @ main_routes, variable))
            takes.append((-sparse.eye_array(len(main), format="csr"), variable))
            known[route_set.routed.name], known[of_rows(route_set.name)] = trips, costs @ loads[0][0]
        else:
            del rewriting.view._constraints[route_set.name]
        if len(columns):
            name = f"routes({flow.name})"
            variable = rewriting.add(
                Declaration(name, (len(columns),), (None,), flow.owner), self._least_on_route[columns], np.inf
            )
            loads.append(((pool.links[columns] - pool.links[main[whose]])[:, links].T, variable))
            takes.append((picking(whose, len(main)).T, variable))
            known[name], self._routes_of[name] = pool.flow[columns], columns
        moves = np.flatnonzero(sum((abs(matrix).sum(axis=1) for matrix, _ in loads), np.zeros(flow.size)))
        lower, upper = np.maximum(constant, 0.0), np.maximum(constant, 0.0)
        lower[moves], upper[moves] = self._least_flow, np.inf
        rewriting.rebound(routed.base._variables[flow.name], lower, upper)
        terms = [(-sparse.csr_array(matrix)[moves], variable) for matrix, variable in loads]
        terms.append((picking(moves, flow.size), Tensor.of(flow.leaf, flow.shape)))
        rewriting.constrain(f"total({flow.name})", flow.owner, linear(terms, -constant[moves]), is_equality=True)
        known[of_rows(f"total({flow.name})")] = -costs[moves]
        shared = np.union1d(whose, np.flatnonzero(aside) if has_pairs else whose)
        terms = [(sparse.csr_array(matrix)[shared], variable) for matrix, variable in takes]
        rewriting.constrain(f"main_route({flow.name})", flow.owner, linear(terms, -left[shared]), is_equality=False)

    def read(self, x: np.ndarray, multipliers: np.ndarray) -> tuple[Pool, np.ndarray]:
        """The pool and the outer problem's z at a point of this problem."""
        at, pool, main = self.at, self.pool, self.main
        known = by_name(self.instance.problem.layout, np.append(x, multipliers))
        z = at.join(known)
        flow = self._frozen.copy()
        for name, columns in self._routes_of.items():
            flow[columns] = known[name]
        trips = at.problem.trips_at(z)
        flow[main[main >= 0]] = np.maximum(trips - np.bincount(pool.pair, flow, len(trips)), 0.0)[main >= 0]
        return pool._replace(flow=flow), z
