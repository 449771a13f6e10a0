"""Random small games in disguised units, and a judge that knows them in plain units and uses only NumPy.

A game is drawn in variables t between 0 and 1, with costs of size 1. The model sees x = shift + scale * t.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

import eqmodel as eq

# In plain units: a gain or a broken constraint above this makes "solved" false.
SLACK = 1e-5
# A shift of 1e6 ranges leaves t about this coarse, so a row that is slack by less is taken to bind.
RESOLUTION = 1e-9
GRID = {1: 2001, 2: 101}


@dataclass
class Plain:
    """Costs and rows take the list of all t. A row is (owner or None, g) with g(t) <= 0."""

    kind: str
    owners: list
    costs: list
    rows: list = field(default_factory=list)
    has_equilibrium: bool = True
    is_feasible: bool = True
    # Whether the model is to be typed with no upper bounds.
    is_open: bool = False
    # The equilibrium, where it is known to be the only one.
    only: np.ndarray | None = None
    # True if there is just one equilibrium, and False if every equilibrium lies on a continuum of them.
    is_isolated: bool | None = None
    # Equilibria that `check` is asked about, since `solve` may never land on them.
    known: list = field(default_factory=list)
    # Rows with g(t) == 0.
    equations: list = field(default_factory=list)
    # gain(t, player), for a set of replies that a grid on the player's whole box would miss or could not cover.
    gain: Callable | None = None


def _owners(random, most=2):
    return [player for player in range(random.integers(1, 4)) for _ in range(random.integers(1, most + 1))]


def _quadratic(random, owners):
    """Strongly monotone, with a known unconstrained solution of which some entries are outside the box."""
    count, own = len(owners), np.equal.outer(owners, owners)
    matrix = random.uniform(-1, 1, (count, count)) / count
    matrix = np.where(own, (matrix + matrix.T) / 2, matrix) + np.diag(random.uniform(1.2, 3, count))
    centre = random.uniform(-0.3, 1.3, count)
    halved = np.where(own, matrix / 2, matrix)

    def cost(player):
        mine = np.flatnonzero(np.equal(owners, player))
        return lambda t: sum(halved[i, j] * (t[i] - centre[i]) * (t[j] - centre[j]) for i in mine for j in range(count))

    return [cost(player) for player in range(max(owners) + 1)]


def _limit(random, places):
    """A convex row that holds with room at t = 0.2."""
    weights, centre = random.uniform(0.3, 1, len(places)), random.uniform(0, 0.6, len(places))
    if random.random() < 0.5:
        return lambda t: sum(w * t[i] for w, i in zip(weights, places)) - 0.4 * weights.sum()
    radius = weights @ (centre - 0.2) ** 2 + 0.05
    return lambda t: sum(w * (t[i] - c) ** 2 for w, c, i in zip(weights, centre, places)) - radius


def boxed(random):
    owners = _owners(random)
    return Plain("boxed", owners, _quadratic(random, owners), is_isolated=True)


def own_limits(random):
    game = boxed(random)
    rows = [(player, _limit(random, np.flatnonzero(np.equal(game.owners, player)))) for player in set(game.owners)]
    return Plain("own", game.owners, game.costs, rows, is_isolated=True)


def shared_limit(random):
    game = boxed(random)
    return Plain("shared", game.owners, game.costs, [(None, _limit(random, range(len(game.owners))))])


def coupled(random):
    game, (base, share) = boxed(random), random.uniform(0.1, 0.45, 2)
    rows = [(owner, lambda t, i=i: t[i] - base - share * t[i - 1]) for i, owner in enumerate(game.owners)]
    return Plain("coupled", game.owners, game.costs, rows)


def big_m(random):
    """Some variables are switched off by a gate that is fixed, and the others' gates are wide open."""
    game, big = boxed(random), 10 ** random.uniform(3, 9)
    gates = random.integers(0, 2, len(game.owners))
    rows = [(owner, lambda t, i=i: t[i] - big * gates[i]) for i, owner in enumerate(game.owners)]
    return Plain("big M", game.owners, game.costs, rows, is_isolated=True)


def penalised(random):
    weight, total, (a, b) = 10 ** random.uniform(2, 8), random.uniform(0.3, 0.9), random.permutation([0.5, 1.5])
    only = np.where([a < b, b < a], total - 0.5 / (2 * weight), 0.0)
    costs = [lambda t: weight * (t[0] + t[1] - total) ** 2 + a * t[0] + b * t[1]]
    return Plain("penalty", [0, 0], costs, only=only, is_isolated=True)


def _waves(random, owners):
    """Costs that are not convex. They are one potential, whose minimum is an equilibrium."""
    heights, speeds, phases = (random.uniform(*ends, len(owners)) for ends in ((0.05, 0.5), (3, 20), (0, 6)))
    tilts, link = random.uniform(-1, 1, len(owners)), random.uniform(-0.5, 0.5)

    def potential(t):
        waves = sum(h * np.sin(s * u + p) + k * u for h, s, p, k, u in zip(heights, speeds, phases, tilts, t))
        return waves + link * sum(t) ** 2

    return [potential] * (max(owners) + 1)


def wavy(random):
    count = random.integers(1, 4)
    owners = list(range(count)) if random.random() < 0.7 else [0] * min(count, 2)
    return Plain("wavy", owners, _waves(random, owners))


def steep(random):
    """Concave payoffs whose slope is infinite at 0, for a buyer of which 0 is the best or nearly."""
    power, worth, price = random.uniform(0.3, 0.8), random.uniform(0.1, 1), random.uniform(0.5, 2)
    costs = [
        lambda t: price * t[0] * (1 + t[1]) - worth * t[0] ** power,
        lambda t: t[1] ** power + 0.1 * worth * (t[1] - t[0]) ** 2,
    ]
    return Plain("steep", [0, 1], costs)


def pennies(random):
    """One player wants to match, and the other to be far away: there is no pure equilibrium."""
    a, b = random.uniform(0.5, 2, 2)
    costs = [lambda t: a * (t[0] - t[1]) ** 2, lambda t: -b * (t[0] - t[1]) ** 2]
    return Plain("pennies", [0, 1], costs, has_equilibrium=False)


def overfull(random):
    game, over = boxed(random), 10 ** random.uniform(-4, 0)
    rows = [(None, lambda t: len(t) + over - sum(t))]
    return Plain("infeasible", game.owners, game.costs, rows, has_equilibrium=False, is_feasible=False)


def fading(random):
    """The payoff rises for ever, by less and less."""
    shapes = [
        lambda t: -t[0] / (1 + t[0]),
        lambda t: np.exp(-t[0]),
        lambda t: 1 / (1 + t[0]),
        lambda t: -np.log(1 + t[0]),
    ]
    return Plain("fading", [0], [shapes[random.integers(4)]], has_equilibrium=False, is_open=True)


def _gain_along(cost, t, curve):
    """The most that is gained on a curve of replies. `curve(s)` maps places to their values, for s from 0 to 1."""
    best, centre, width = -np.inf, 0.5, 0.5
    for _ in range(3):
        s = np.linspace(max(centre - width, 0), min(centre + width, 1), GRID[1])
        moved = curve(s)
        gains = cost(t) - cost([moved.get(place, value) for place, value in enumerate(t)])
        best, centre, width = max(best, gains.max()), s[gains.argmax()], width / 200
    return best


def _gain_one_by_one(owners, costs, places):
    """For costs in which a player's own variables do not meet, so that their gains add up. Only `places` can move."""

    def gain(t, player):
        mine = [place for place in places if owners[place] == player]
        return sum(max(0.0, _gain_along(costs[player], t, lambda s, i=i: {i: s})) for i in mine)

    return gain


def pinched(random):
    """A square that may not be positive fixes the first variable, and has no multiplier."""
    owners, centre = [0, 0, 1][: random.integers(2, 4)], random.uniform(0.1, 0.9)
    costs, rows = _waves(random, owners), [(0, lambda t: (t[0] - centre) ** 2)]
    return Plain("pinched", owners, costs, rows, gain=_gain_one_by_one(owners, costs, range(1, len(owners))))


def tangent(random):
    """Two discs meet in one point, which fixes two variables and has no multipliers."""
    owners, point = [0, 0, 0, 1][: random.integers(3, 5)], random.uniform(0.2, 0.8, 2)
    angle, radii = random.uniform(0, 2 * np.pi), random.uniform(0.1, 0.5, 2) * [1, -1]

    def disc(radius):
        a, b = point + radius * np.array([np.cos(angle), np.sin(angle)])
        return lambda t: (t[0] - a) ** 2 + (t[1] - b) ** 2 - radius**2

    costs, rows = _waves(random, owners), [(0, disc(radius)) for radius in radii]
    return Plain("tangent", owners, costs, rows, gain=_gain_one_by_one(owners, costs, range(2, len(owners))))


def complementary(random):
    """A follower's reply t1 = max(0, base - slope t0), typed as an inequality and a product."""
    owners, base, slope = [0, 0, 1][: random.integers(2, 4)], random.uniform(0.3, 0.9), random.uniform(0.5, 2)
    costs = _waves(random, owners)

    def slack(t):
        return t[1] - base + slope * t[0]

    def gain(t, player):
        curve = (lambda s: {2: s}) if player else (lambda s: {0: s, 1: np.maximum(base - slope * s, 0)})
        return max(0.0, _gain_along(costs[player], t, curve))

    rows, product = [(0, lambda t: -slack(t))], [(0, lambda t: t[1] * slack(t))]
    rows, equations = (rows, product) if random.random() < 0.5 else (rows + product, [])
    return Plain("complementary", owners, costs, rows, equations=equations, gain=gain)


def _within_budget(t, budget):
    """The nearest point of the box whose sum is at most the budget. The sum is piecewise linear in the multiplier."""
    kinks = np.sort(np.maximum(np.concatenate([t, t - 1, [0]]), 0))[::-1]
    sums = np.clip(t - kinks[:, None], 0, 1).sum(axis=1)
    return np.clip(t - np.interp(budget, sums, kinks), 0, 1) if sums[-1] > budget else np.clip(t, 0, 1)


def many_convex(random):
    """Players of 4 to 12 variables, some with a budget. Strongly monotone, so projected steps find every reply."""
    owners = np.repeat(np.arange(players := random.integers(1, 4)), random.integers(4, 13, players))
    count, own = len(owners), np.equal.outer(owners, owners)
    matrix = random.uniform(-1, 1, (count, count)) / count
    matrix = np.where(own, (matrix + matrix.T) / 2, matrix) + np.diag(random.uniform(1.5, 3, count))
    halved, centre = np.where(own, matrix / 2, matrix), random.uniform(-0.3, 1.3, count)
    places = [np.flatnonzero(owners == player) for player in range(players)]
    budgets = [random.uniform(0.2, 0.6) * len(mine) if random.random() < 0.5 else np.inf for mine in places]

    def cost(mine):
        return lambda t: sum(
            (t[i] - centre[i]) * sum(h * (u - c) for h, u, c in zip(halved[i], t, centre)) for i in mine
        )

    def settled(t, movers):
        t = np.array(t)
        for _ in range(200):
            stepped = t - 0.25 * matrix @ (t - centre)
            for player in movers:
                t[places[player]] = _within_budget(stepped[places[player]], budgets[player])
        return t

    costs = [cost(mine) for mine in places]
    rows = [
        (player, lambda t, mine=mine, budget=budget: sum(t[i] for i in mine) - budget)
        for player, (mine, budget) in enumerate(zip(places, budgets))
        if budget < np.inf
    ]
    game = Plain("many convex", list(owners), costs, rows, only=settled(centre, range(players)), is_isolated=True)
    game.gain = lambda t, player: costs[player](t) - costs[player](settled(t, [player]))
    return game


def economies(random):
    """One or two firms in 4 to 12 separate markets, with concave costs. Linear demand gives the game a potential."""
    firms, markets = random.integers(1, 3), random.integers(4, 13)
    owners = [firm for firm in range(firms) for _ in range(markets)]
    chokes, weights = random.uniform(0.5, 2, markets), random.uniform(0.2, 0.9, len(owners))
    power, steepness = random.uniform(0.3, 0.8), random.uniform(5, 50)
    shapes = [lambda u: u**power, lambda u: np.log(1 + steepness * u) / 4, lambda u: 0.5 - np.exp(-steepness * u) / 2]
    outlay = shapes[random.integers(3)]

    def cost(firm):
        def in_market(t, market):
            place, price = firm * markets + market, chokes[market] - sum(t[market::markets])
            return weights[place] * outlay(t[place]) - price * t[place]

        return lambda t: sum(in_market(t, market) for market in range(markets))

    costs = [cost(firm) for firm in range(firms)]
    return Plain("economies", owners, costs, gain=_gain_one_by_one(owners, costs, range(len(owners))))


def capacity(random):
    """Each player has its own copy of a joint limit. If they want more, every way to fill it is an equilibrium."""
    count = random.integers(2, 4)
    wishes, slopes = random.uniform(0.3, 2.5, count), random.uniform(0.5, 2, count)
    most = np.minimum(wishes, 1)
    is_tight = bool(random.random() < 0.8)
    total = most.sum() * (random.uniform(0.3, 0.95) if is_tight else random.uniform(1.05, 1.5))
    costs = [lambda t, i=i: slopes[i] * (t[i] - wishes[i]) ** 2 for i in range(count)]
    rows = [(player, lambda t: sum(t) - total) for player in range(count)]
    # Serving the players in turn gives a corner of the continuum.
    first_served = np.diff(np.minimum(np.cumsum(most), total), prepend=0)
    last_served = np.diff(np.minimum(np.cumsum(most[::-1]), total), prepend=0)[::-1]
    known = [first_served, last_served]
    return Plain("capacity", list(range(count)), costs, rows, is_isolated=not is_tight, known=known)


def _x_log_x(u):
    if isinstance(u, float | np.ndarray):
        return u * np.log(np.maximum(u, 1e-300))
    return eq.xlogy(u, u)


def entropy(random):
    """A logit share that is within exp(-20) to exp(-200) of 0 or of 1, and a second player who follows it."""
    worth, odds = random.uniform(0.5, 2), random.uniform(20, 200)
    sign, pull = random.choice([1, 1, -1]), random.uniform(0.2, 0.8)
    costs = [
        lambda t: worth / odds * (_x_log_x(t[0]) + _x_log_x(1 - t[0])) - sign * worth * t[0] * (1 + t[1] / 4),
        lambda t: (t[1] - 0.1 - pull * t[0]) ** 2,
    ]
    share = float(sign > 0)
    return Plain("entropy", [0, 1], costs, only=np.array([share, 0.1 + pull * share]), is_isolated=True)


def cobb_douglas(random):
    """A firm with nearly constant returns and a poor price, whose best inputs are 1e-8 to 1e-30 of their range."""
    inputs, level, returns = random.integers(1, 3), 10 ** -random.uniform(8, 30), random.uniform(0.85, 0.97)
    powers, wish = returns * random.dirichlet(np.full(inputs, 5.0)), random.uniform(0.2, 0.8)

    def firm(t):
        output = t[0] ** powers[0] if inputs == 1 else t[0] ** powers[0] * t[1] ** powers[1]
        # With these input prices, the first-order conditions hold where every input is at `level`.
        return sum(power * u for power, u in zip(powers, t)) - level ** (1 - returns) * output

    costs = [firm, lambda t: (t[inputs] - wish + t[0] / 2) ** 2]
    only = np.append(np.full(inputs, level), wish)
    return Plain("Cobb-Douglas", [0] * inputs + [1], costs, only=only, is_isolated=True)


# A seed alone draws from these. Tests name seeds, so this list and its shares must stay as they are.
KINDS = [boxed, own_limits, shared_limit, coupled, big_m, penalised, wavy, wavy, steep, pennies, overfull, fading]
SHARES = np.array([3, 3, 3, 3, 2, 2, 2, 2, 2, 0.5, 1, 0.3])
HARD_KINDS = [pinched, tangent, complementary, many_convex, economies, capacity, entropy, cobb_douglas]
BY_NAME = {kind.__name__: kind for kind in KINDS + HARD_KINDS}


class Disguised:
    """The game of a seed. `kind` is a name in `BY_NAME`, or None to let the seed choose among `KINDS`."""

    def __init__(self, seed, kind=None):
        random = np.random.default_rng(seed)
        drawn = KINDS[random.choice(len(KINDS), p=SHARES / SHARES.sum())]
        self.kind = kind or drawn.__name__
        self.plain = plain = BY_NAME[self.kind](random)
        count = len(plain.owners)

        def sometimes(values, otherwise):
            return np.where(random.random(np.shape(values)) < 0.6, values, otherwise)

        self.scale = sometimes(10 ** random.uniform(-6, 9, count), 1.0)
        self.shift = self.scale * sometimes(random.choice([-1, 1], count) * 10 ** random.uniform(0, 6, count), 0.0)
        self.model = eq.Game(plain.kind)
        players = [self.model.player(f"p{number}") for number in range(len(plain.costs))]
        upper = self.shift + (np.inf if plain.is_open else self.scale)
        x = [
            players[owner].variable(f"x{i}", lower=self.shift[i], upper=upper[i])
            for i, owner in enumerate(plain.owners)
        ]
        t = [(entry - shift) / scale for entry, shift, scale in zip(x, self.shift, self.scale)]
        for player, cost in zip(players, plain.costs):
            factor, added = sometimes(10 ** random.uniform(-6, 9), 1.0), sometimes(10 ** random.uniform(0, 12), 0.0)
            player.minimize(float(factor) * (cost(t) + float(added)))
        for owner, row in plain.rows:
            constraint = float(sometimes(10 ** random.uniform(-6, 9), 1.0)) * row(t) <= 0
            self.model.shared(constraint) if owner is None else players[owner].subject_to(constraint)
        for owner, row in plain.equations:
            players[owner].subject_to(float(sometimes(10 ** random.uniform(-6, 9), 1.0)) * row(t) == 0)

    def in_plain_units(self, x):
        return np.maximum((x - self.shift) / self.scale, 0.0)

    def violation(self, t):
        rows = [row(t) for _, row in self.plain.rows] + [abs(row(t)) for _, row in self.plain.equations]
        return max([0.0, *rows, 0.0 if self.plain.is_open else t.max() - 1])

    def best_gain(self, t):
        """The most that any player gains, on a grid that is refined about its best point."""
        gain = self.plain.gain or self._gain
        return max(gain(t, player) for player in range(len(self.plain.costs)))

    def _gain(self, t, player):
        mine, cost = np.flatnonzero(np.equal(self.plain.owners, player)), self.plain.costs[player]
        rows = [row for owner, row in self.plain.rows if owner in (player, None)]
        best = 0.0
        for centre, width in ((np.full(len(mine), 0.5), 0.5), (t[mine], 1e-2)):
            for _ in range(3):
                axes = [np.linspace(max(c - width, 0), min(c + width, 1), GRID[len(mine)]) for c in centre]
                points, trial = [axis.ravel() for axis in np.meshgrid(*axes)], list(t)
                for place, values in zip(mine, points):
                    trial[place] = values
                gains = cost(t) - cost(trial)
                for row in rows:
                    gains = np.where(row(trial) <= (row(t) if -RESOLUTION < row(t) < 0 else 0), gains, -np.inf)
                best, centre, width = max(best, gains.max()), [values[gains.argmax()] for values in points], width / 20
        return best

    def false_claim(self, result):
        """What the result says that is not so, if anything."""
        plain, t = self.plain, self.in_plain_units(result.x)
        if result.solved and not plain.has_equilibrium:
            return "solved, with no equilibrium"
        if result.solved and plain.only is not None and np.abs(t - plain.only).max() > SLACK:
            return "solved, away from the only equilibrium"
        if result.solved and max(self.violation(t), self.best_gain(t)) > SLACK:
            return "solved, with a better reply or a broken constraint"
        if result.solved and (fault := self._false_isolation(result)):
            return fault
        if result.status == "infeasible" and plain.is_feasible:
            return "infeasible, with a feasible point"
        if result.status == "not_equilibrium" and plain.has_equilibrium:
            if "exists" in result.message:
                return "no equilibrium, where one exists"
            if max(self.violation(t), self.best_gain(t)) <= 0:
                return "not an equilibrium, at one"
        return None

    def _false_isolation(self, verdict):
        if None in (verdict.isolated, self.plain.is_isolated) or verdict.isolated == self.plain.is_isolated:
            return None
        return "isolated, on a continuum" if verdict.isolated else "not isolated, at the only equilibrium"

    def false_claim_at_known_points(self):
        """What `check` says of the known equilibria that is not so, if anything."""
        verdicts = [eq.check(self.model, self.shift + self.scale * t) for t in self.plain.known]
        faults = [self._false_isolation(verdict) for verdict in verdicts if verdict.solved]
        return next((f"check says {fault}" for fault in faults if fault), None)

    def accepts_a_moved_point(self, result, seed):
        """Whether `check` grants a point ten tolerances from a solution that stands alone."""
        random = np.random.default_rng(seed)
        place = random.integers(len(self.scale))
        x, t = result.x.copy(), self.in_plain_units(result.x)
        x[place] += (
            1e-4 * self.scale[place] * (random.choice([-1, 1]) if 0.01 < t[place] < 0.99 else np.sign(0.5 - t[place]))
        )
        if not eq.check(self.model, x).solved:
            return False
        moved = self.in_plain_units(x)
        # Constraints that players share leave whole curves of generalized equilibria.
        return not self.plain.rows or self.violation(moved) > SLACK or self.best_gain(moved) > 1e-9
