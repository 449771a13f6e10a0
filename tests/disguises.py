"""Random small games in disguised units, and a judge that knows them in plain units and uses only NumPy.

A game is drawn in variables t between 0 and 1, with costs of size 1. The model sees x = shift + scale * t.
"""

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
    return Plain("boxed", owners, _quadratic(random, owners))


def own_limits(random):
    game = boxed(random)
    rows = [(player, _limit(random, np.flatnonzero(np.equal(game.owners, player)))) for player in set(game.owners)]
    return Plain("own", game.owners, game.costs, rows)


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
    return Plain("big M", game.owners, game.costs, rows)


def penalised(random):
    weight, total, (a, b) = 10 ** random.uniform(2, 8), random.uniform(0.3, 0.9), random.permutation([0.5, 1.5])
    only = np.where([a < b, b < a], total - 0.5 / (2 * weight), 0.0)
    return Plain("penalty", [0, 0], [lambda t: weight * (t[0] + t[1] - total) ** 2 + a * t[0] + b * t[1]], only=only)


def wavy(random):
    """Not convex, and with a potential, whose minimum is an equilibrium."""
    count = random.integers(1, 4)
    owners = list(range(count)) if random.random() < 0.7 else [0] * min(count, 2)
    heights, speeds, phases = (random.uniform(*ends, len(owners)) for ends in ((0.05, 0.5), (3, 20), (0, 6)))
    tilts, link = random.uniform(-1, 1, len(owners)), random.uniform(-0.5, 0.5)

    def potential(t):
        waves = sum(h * np.sin(s * u + p) + k * u for h, s, p, k, u in zip(heights, speeds, phases, tilts, t))
        return waves + link * sum(t) ** 2

    return Plain("wavy", owners, [potential] * (max(owners) + 1))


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


KINDS = [boxed, own_limits, shared_limit, coupled, big_m, penalised, wavy, wavy, steep, pennies, overfull, fading]
SHARES = np.array([3, 3, 3, 3, 2, 2, 2, 2, 2, 0.5, 1, 0.3])


class Disguised:
    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.plain = plain = KINDS[random.choice(len(KINDS), p=SHARES / SHARES.sum())](random)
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

    def in_plain_units(self, x):
        return np.maximum((x - self.shift) / self.scale, 0.0)

    def violation(self, t):
        return max([0.0, *(row(t) for _, row in self.plain.rows), 0.0 if self.plain.is_open else t.max() - 1])

    def best_gain(self, t):
        """The most that any player gains, on a grid that is refined about its best point."""
        return max(self._gain(t, player) for player in range(len(self.plain.costs)))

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
        if result.status == "infeasible" and plain.is_feasible:
            return "infeasible, with a feasible point"
        if result.status == "not_equilibrium" and plain.has_equilibrium:
            if "exists" in result.message:
                return "no equilibrium, where one exists"
            if max(self.violation(t), self.best_gain(t)) <= 0:
                return "not an equilibrium, at one"
        return None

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
