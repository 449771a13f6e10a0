"""Composition rules, applied level by level to every player's subgraph at once."""

import numpy as np

from eqmodel._compiler.graphs.dependencies import Level, Subgraph
from eqmodel._compiler.graphs.graph import LINEAR, MULTIPLY, NAMES, codes_in
from eqmodel._compiler.graphs.indexing import all_by, distinct, firsts_of, largest_by, list_numbers
from eqmodel._compiler.numeric.intervals import EPSILON, Interval, enclose, product, ranges
from eqmodel._compiler.numeric.tape import Tape
from eqmodel._convexity import products
from eqmodel._convexity.facts import NEARLY, Facts, Terms
from eqmodel._convexity.products import Flags, composed
from eqmodel._language.graph.elementary import FUNCTIONS, SIZE_KINKS, Arity, Trend

# The functions whose curvature changes sign.
_WAVES = np.isin(NAMES, ["sin", "cos", "tanh", "sinh", "erf", "expit"])


def curvature(subgraph: Subgraph, inputs: np.ndarray, own: Interval, others: Interval) -> Flags:
    """For each root of the subgraph, whether it is shown convex in its group's variables, and whether concave.

    `own` bounds the inputs where they are a group's own variables, and `others` where they are not.
    """
    with np.errstate(all="ignore"):
        facts = _Prover(subgraph, inputs, own, others).facts
    members = subgraph.root_members
    return np.append(facts.convex, True)[members], np.append(facts.concave, True)[members]


def _least_by(rows: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    return -largest_by(rows, -values, count, -np.inf)


class _Prover:
    def __init__(self, subgraph: Subgraph, inputs: np.ndarray, own: Interval, others: Interval) -> None:
        self.subgraph, self.graph, self.facts = subgraph, subgraph.graph, Facts(subgraph.size)
        tape = Tape(self.graph, subgraph.roots, inputs)
        # The range of each node as one that no own variable moves.
        self._low, self._high = np.zeros((2, self.graph.size))
        low, high, _ = ranges(tape, others[0][:, None], others[1][:, None], outward=False)
        self._low[tape.ids], self._high[tape.ids] = low[:, 0], high[:, 0]
        self._own = np.zeros((2, self.graph.size))
        self._own[:, inputs] = own
        self._is_top = self._tops()
        for level in reversed(subgraph.levels):
            self._prove(level)
            if len(subgraph.roots) == 1 and self._has_lost_track(level):
                break

    def _has_lost_track(self, level: Level) -> bool:
        """Whether some function here bends both ways and has no other shape, so that no rule can tell of the root."""
        facts, members = self.facts, level.members
        if (is_known := facts.convex[members] | facts.concave[members] | facts.log_convex[members]).all():
            return False
        is_known |= ~np.isnan(facts.log_power[members]) | ~np.isnan(facts.concave_power[members])
        return bool((~is_known & (facts.degree[members] > 0) & _WAVES[self.graph.op[level.nodes]]).any())

    def _tops(self) -> np.ndarray:
        """The members whose curvature counts by itself: those that are not merely terms of sums."""
        subgraph, is_top = self.subgraph, np.zeros(self.subgraph.size + 1, dtype=bool)
        is_top[subgraph.root_members] = True
        for level in subgraph.levels:
            is_top[subgraph.target[level.links][self.graph.op[level.nodes][level.parent] != LINEAR]] = True
        return is_top

    def _prove(self, level: Level) -> None:
        facts, members = self.facts, np.arange(level.members.start, level.members.stop)
        facts.degree[members] = self.subgraph.degrees_on(level, facts.degree)
        if not self.graph.depth[level.nodes[0]]:
            facts.low[members], facts.high[members] = self._own[:, level.nodes]
            facts.least_degree[members] = 1
        else:
            op, child = self.graph.op[level.nodes], self.subgraph.target[level.links]
            moves = facts.degree[child] > 0
            for code in codes_in(op):
                chosen = (op == code) & (facts.degree[members] > 0)
                links = chosen[level.parent] & moves
                if chosen.any():
                    rows = (chosen.cumsum() - 1)[level.parent[links]]
                    self._prove_alike(code, members[chosen], level.nodes[chosen], rows, level.edge[links], child[links])
        self._conclude(members)

    def _prove_alike(
        self, code: int, members: np.ndarray, nodes: np.ndarray, rows: np.ndarray, edges: np.ndarray, child: np.ndarray
    ) -> None:
        graph = self.graph
        if code == LINEAR:
            terms = Terms(rows, child, graph.weight[edges])
            return self._sums(members, terms, self._rest(nodes, rows, edges))
        arity = FUNCTIONS[NAMES[code]].arity
        if arity is Arity.MANY:
            return self._reductions(NAMES[code], members, nodes, Terms(rows, child, edges))
        # Each argument's member, or -1 where it does not move, and its range.
        arguments = np.full((2, len(members)), -1)
        arguments[edges - graph.start[nodes][rows], rows] = child
        first = self._argument_range(arguments[0], graph.child[graph.start[nodes]])
        second = (graph.constant[nodes],) * 2
        if arity is Arity.TWO:
            second = self._argument_range(arguments[1], graph.child[graph.start[nodes] + 1])
        low, high = enclose(NAMES[code], first, second)
        self.facts.low[members], self.facts.high[members] = np.fmax(low, -np.inf), np.fmin(high, np.inf)
        if code == MULTIPLY:
            return self._products(members, arguments, first, second)
        if NAMES[code] == "atan2":
            return None
        if NAMES[code] == "cbrt":
            return self._cube_roots(members, arguments[0], first)
        if NAMES[code] not in ("power", "general_power"):
            return self._functions(NAMES[code], members, arguments[0], first)
        fixed = arguments[1] < 0
        self._powers(members[fixed], arguments[0][fixed], (second[0][fixed], second[1][fixed]))
        # A known positive number to a moving power is an exponential.
        growth = ~fixed & (arguments[0] < 0) & (first[0] > 0)
        convex, _ = self.facts.scaled_flags(arguments[1][growth], (np.log(first[0][growth]), np.log(first[1][growth])))
        self.facts.log_convex[members[growth]] = convex

    def _argument_range(self, members: np.ndarray, nodes: np.ndarray) -> Interval:
        low, high = self.facts.range(members)
        return np.where(members < 0, self._low[nodes], low), np.where(members < 0, self._high[nodes], high)

    def _rest(self, nodes: np.ndarray, rows: np.ndarray, edges: np.ndarray) -> Interval:
        """The range of each sum without its own terms. A shared sum is added up once, and those are taken out."""
        graph = self.graph
        sums, which = distinct(nodes)
        counts, every = graph.edges(sums)
        is_all_own = np.bincount(rows, minlength=len(nodes)) == counts[which]
        ends = []
        for sign in (-1.0, 1.0):
            totals = []
            for chosen, row, count in ((every, list_numbers(counts), len(sums)), (edges, rows, len(nodes))):
                weight, child = graph.weight[chosen], graph.child[chosen]
                terms = weight * np.where(sign * weight > 0, self._high[child], self._low[child])
                finite = np.where(np.isfinite(terms), terms, 0.0)
                totals.append([np.bincount(row, part, count) for part in (finite, np.abs(finite), np.isinf(terms))])
            (whole, _, infinite), (own, own_size, own_infinite) = totals
            rest = graph.constant[nodes] + np.where(is_all_own, 0.0, whole[which] - own)
            rest[~is_all_own & (np.abs(rest) <= 4 * EPSILON * own_size)] = 0.0
            ends.append(np.where(infinite[which] > own_infinite, sign * np.inf, rest))
        return ends[0], ends[1]

    def _sums(self, members: np.ndarray, terms: Terms, rest: Interval) -> None:
        facts, count = self.facts, len(members)
        rows, child, weight = terms
        facts.keep_terms(members, terms)
        facts.rest_low[members], facts.rest_high[members] = rest

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(rows, values, count)

        for low, high in ((facts.low, facts.high), (facts.offset_low, facts.offset_high)):
            least, most = product((weight, weight), (low[child], high[child]))
            low[members] = np.fmax(rest[0] + total(least), -np.inf)
            high[members] = np.fmin(rest[1] + total(most), np.inf)
        facts.prints[:, members] = [total(weight * line[child]) for line in facts.prints]
        # Own terms may cancel, as in the interference that is all the signals less one's own.
        sizes = [total(np.abs(weight * line[child])) for line in facts.prints]
        facts.degree[members[(np.abs(facts.prints[:, members]) <= NEARLY * np.array(sizes)).all(axis=0)]] = 0
        facts.convex[members], facts.concave[members] = (
            all_by(rows, flag, count) for flag in facts.scaled_flags(child, (weight, weight))
        )
        facts.holds_products[members] = total(facts.holds_products[child]) > 0
        has_rest = (rest[0] != 0) | (rest[1] != 0)
        facts.least_degree[members] = np.where(has_rest, 0.0, _least_by(rows, facts.least_degree[child], count))
        self._powers_of_sums(members, terms, all_by(rows, weight > 0, count) & (rest[0] >= 0), has_rest)

    def _powers_of_sums(self, members: np.ndarray, terms: Terms, is_positive: np.ndarray, has_rest: np.ndarray) -> None:
        """Minkowski's inequality and its reverse: a power mean of concave terms is concave, and so on."""
        facts, count = self.facts, len(members)
        rows, child, weight = terms
        counts = np.bincount(rows, minlength=count)
        is_multiple = is_positive & (counts == 1) & ~has_rest
        only = child[firsts_of(counts)]
        powers = facts.concave_power[child]
        least, most = _least_by(rows, powers, count), largest_by(rows, powers, count, -np.inf)
        mean = np.where((least > 0) & ((most <= 1 + NEARLY) | is_multiple), most, np.where(most < 0, least, np.nan))
        facts.concave_power[members] = np.where(is_positive, mean, np.nan)
        norm = _least_by(rows, facts.convex_power[child], count)
        facts.convex_power[members] = np.where(is_positive & ((norm >= 1) | is_multiple), norm, np.nan)
        facts.log_convex[members] = is_positive & all_by(rows, facts.log_convex[child], count)
        logs = weight * facts.log_power[child]
        one_sign = all_by(rows, logs > 0, count) | all_by(rows, logs < 0, count)
        facts.log_power[members] = np.where(one_sign, np.bincount(rows, logs, count), np.nan)
        is_power = is_multiple & (facts.base[only] != only)
        facts.base[members[is_power]] = facts.base[only[is_power]]
        facts.exponent[members[is_power]] = facts.exponent[only[is_power]]

    def _products(self, members: np.ndarray, arguments: np.ndarray, first: Interval, second: Interval) -> None:
        facts, both = self.facts, (arguments >= 0).all(axis=0)
        inner = arguments.max(axis=0)
        low, high = (np.where(arguments[0] < 0, ours, theirs) for ours, theirs in zip(first, second))
        if (known := ~both & (low == high) & (low != 0) & np.isfinite(low)).any():
            count = int(known.sum())
            self._sums(
                members[known], Terms(np.arange(count), inner[known], low[known]), (np.zeros(count), np.zeros(count))
            )
        scaled = ~both & ~known
        facts.convex[members[scaled]], facts.concave[members[scaled]] = facts.scaled_flags(
            inner[scaled], (low[scaled], high[scaled])
        )
        positive = scaled & (low >= 0)
        for fact in (facts.concave_power, facts.convex_power, facts.log_convex):
            fact[members[positive]] = fact[inner[positive]]
        if both.any():
            self._moving_products(members[both], *arguments[:, both])

    def _moving_products(self, members: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
        facts = self.facts
        facts.convex[members], facts.concave[members] = products.of_product(facts, left, right)
        powers = facts.concave_power[left], facts.concave_power[right]
        facts.concave_power[members] = np.where(powers[0] * powers[1] > 0, powers[0] + powers[1], np.nan)
        facts.log_convex[members] = facts.log_convex[left] & facts.log_convex[right]
        facts.least_degree[members] = facts.least_degree[left] + facts.least_degree[right]
        # A square over a concave quantity: |g|^c / h^d is convex where c >= d + 1.
        for top, bottom in ((left, right), (right, left)):
            facts.convex[members] |= (facts.concave_power[bottom] < 0) & (
                facts.convex_power[top] + facts.concave_power[bottom] >= 1
            )
        self._note_products(members, left, right, facts.degree[members] == 2)

    def _note_products(self, members: np.ndarray, left: np.ndarray, right: np.ndarray, chosen: np.ndarray) -> None:
        self.facts.factors[:, members[chosen]] = left[chosen], right[chosen]
        self.facts.holds_products[members[chosen]] = True

    def _powers(self, members: np.ndarray, inner: np.ndarray, exponent: Interval) -> None:
        facts, (least, most) = self.facts, exponent
        low, high = facts.range(inner)
        is_known = least == most
        # A fractional power is defined only where its base is >= 0.
        is_fractional = (np.floor(least) == np.floor(most)) & (least % 1 != 0)
        on_positive = (low >= 0) | is_fractional
        is_even, is_odd = (is_known & (least % 2 == remainder) for remainder in (0, 1))
        on_negative = ~on_positive & (high <= 0)
        bends_up = on_positive & ((least >= 1) | (most <= 0)) | (is_even & ((least > 0) | on_negative))
        bends_down = (on_positive & (least >= 0) & (most <= 1)) | (is_odd & on_negative)
        # Where the base can be negative, a fractional power's domain is in one piece only for a concave base.
        rises = on_positive & (least >= 0) & ((low >= 0) | (most <= 1))
        rises |= on_negative & np.where(least > 0, is_odd, is_even)
        falls = on_positive & (most <= 0)
        falls |= on_negative & np.where(least > 0, is_even, is_odd)
        facts.convex[members], facts.concave[members] = composed(facts, inner, (bends_up, bends_down), (rises, falls))
        power = np.where(is_known, least, np.nan)
        in_domain = np.where(is_fractional & facts.concave[inner], 1.0, np.nan)
        facts.concave_power[members] = power * np.where(
            np.isnan(facts.concave_power[inner]), in_domain, facts.concave_power[inner]
        )
        size = np.where(is_even & facts.is_affine(inner), 1.0, facts.convex_power[inner])
        facts.convex_power[members] = np.where(power > 0, power * size, np.nan)
        facts.log_convex[members] = facts.log_convex[inner] & (least >= 0)
        facts.least_degree[members] = facts.least_degree[inner] * np.where(power == 2, 2, 0)
        is_nested = (facts.exponent[inner] != 0) & (facts.low[facts.base[inner]] >= 0)
        usable = is_known & (least != 0)
        facts.print_as_function(members[usable], inner[usable], np.arctan(least[usable]))
        facts.base[members[usable]] = np.where(is_nested, facts.base[inner], inner)[usable]
        facts.exponent[members[usable]] = (power * np.where(is_nested, facts.exponent[inner], 1.0))[usable]
        self._note_products(members, inner, inner, (power == 2) & facts.is_affine(inner))

    def _cube_roots(self, members: np.ndarray, inner: np.ndarray, argument: Interval) -> None:
        """Of what is never negative, a cube root is a power, whose rules say more."""
        is_power = argument[0] >= 0
        self._powers(members[is_power], inner[is_power], (np.full(is_power.sum(), 1 / 3),) * 2)
        self._functions("cbrt", members[~is_power], inner[~is_power], (argument[0][~is_power], argument[1][~is_power]))

    def _functions(self, name: str, members: np.ndarray, inner: np.ndarray, argument: Interval) -> None:
        facts, function = self.facts, FUNCTIONS[name]
        facts.print_as_function(members, inner, 2.0 + NAMES.index(name))
        only_left, only_right = argument[1] <= 0, argument[0] >= 0
        left, right = function.bend
        bend = [((left == sign) | only_right) & ((right == sign) | only_left) & (left != 0) for sign in (1, -1)]
        rises = {Trend.RISING: True, Trend.VALLEY: only_right, Trend.PEAK: only_left}.get(function.trend, False)
        falls = {Trend.FALLING: True, Trend.VALLEY: only_left, Trend.PEAK: only_right}.get(function.trend, False)
        if name in ("sin", "cos"):
            # Each is minus its own second derivative.
            bend = [facts.high[members] <= 0, facts.low[members] >= 0]
        facts.convex[members], facts.concave[members] = composed(facts, inner, (bend[0], bend[1]), (rises, falls))  # type: ignore[arg-type]
        if name == "exp":
            facts.log_convex[members], facts.concave_power[members] = facts.convex[inner], facts.log_power[inner]
        elif name == "log":
            facts.convex[members] |= facts.log_convex[inner]
            facts.log_power[members] = np.where(
                facts.concave[inner] & np.isnan(facts.concave_power[inner]), 1.0, facts.concave_power[inner]
            )
            facts.base[members], facts.exponent[members] = inner, 0.0
        elif name == "log1p":
            facts.convex[members] |= facts.log_convex[inner]

    def _reductions(self, name: str, members: np.ndarray, nodes: np.ndarray, moving: Terms) -> None:
        """These rise with each argument. `moving` has the arguments that move, with their edges as weights."""
        graph, facts, count = self.graph, self.facts, len(members)
        rows, child, edges = moving
        facts.convex[members] = all_by(rows, facts.convex[child], count)
        facts.low[members], facts.high[members] = -np.inf, np.inf
        if name == "ces":
            # The arguments come in threes, with the quantity first and rho last.
            rho = graph.child[graph.start[nodes] + 2]
            is_quantity = (edges - graph.start[nodes][rows]) % 3 == 0
            lengths, every = graph.edges(nodes)
            has_shares = all_by(list_numbers(lengths // 3), self._low[graph.child[every[1::3]]] >= 0, count)
            is_plain = all_by(rows, is_quantity, count) & has_shares
            is_norm = all_by(rows, facts.is_affine(child) | (facts.low[child] >= 0), count)
            facts.convex[members] &= is_plain & is_norm & (self._low[rho] >= 1)
            facts.concave[members] = is_plain & all_by(rows, facts.concave[child], count) & (self._high[rho] <= 1)
            facts.low[members] = 0.0
        elif name != "cvar":
            counts, every = graph.edges(nodes)
            is_still = graph.degree[graph.child[every]] == 0
            still = largest_by(list_numbers(counts)[is_still], self._low[graph.child[every[is_still]]], count, -np.inf)
            is_size = (name == "max") & np.isin(graph.constant[nodes], SIZE_KINKS)
            least = np.maximum(largest_by(rows, facts.low[child], count, -np.inf), still)
            facts.low[members] = np.where(is_size, np.maximum(least, 0.0), least)

    def _conclude(self, members: np.ndarray) -> None:
        """What follows from the facts that the rules gave."""
        facts = self.facts
        is_affine, power, logs = facts.is_affine(members), facts.concave_power[members], facts.log_power[members]
        facts.log_convex[members] |= power < 0
        facts.convex[members] |= (
            is_affine | facts.log_convex[members] | (facts.convex_power[members] >= 1 - NEARLY) | (logs < 0)
        )
        facts.concave[members] |= is_affine | ((power > 0) & (power <= 1 + NEARLY)) | (logs > 0)
        is_decided = facts.convex[members] | facts.concave[members]
        undecided = members[self._is_top[members] & facts.holds_products[members] & ~is_decided]
        if len(undecided):
            facts.convex[undecided], facts.concave[undecided] = products.of_quadratic_sum(facts, undecided)
        is_positive = facts.low[members] >= 0
        facts.concave_power[members] = np.where(
            facts.concave[members] & is_positive, np.fmin(np.abs(power), 1.0), power
        )
        is_form = (facts.degree[members] == 2) & (facts.least_degree[members] == 2)
        is_convex = facts.convex[members]
        at_least = np.where(is_convex & is_positive, 1.0, np.nan)
        # A convex quadratic form is the square of a seminorm.
        at_least[is_convex & is_form] = 2.0
        facts.convex_power[members] = np.fmax(facts.convex_power[members], at_least)
