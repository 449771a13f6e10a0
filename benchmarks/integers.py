"""Games and markets with integers: false claims against brute force, and speed beside plain best replies."""

import math
import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from measure import HERE, main, model_file, report, timed
from scipy.optimize import Bounds, LinearConstraint, milp

import eqmodel as eq

sys.path.append(str(HERE.parent / "tests" / "support"))
from integer_games import KINDS, MARKET_KINDS, false_claims
from integer_problems import interdiction

warnings.simplefilter("ignore", eq.SolveWarning)
SEEDS = range(5)


def brute_force(arguments):
    kinds = (*KINDS, *MARKET_KINDS)
    for kind in kinds:
        runs = [false_claims(seed, kind) for seed in range(math.ceil(arguments.problems / len(kinds)))]
        wrong = [f"seed {seed}: {', '.join(claims)}" for seed, (claims, _) in enumerate(runs) if claims]
        outcomes = ", ".join(f"{count} {outcome}" for outcome, count in Counter(run[1] for run in runs).most_common())
        report(f"{kind}: {outcomes}", "; ".join(wrong) or "no false claim", "none", not wrong)


class Knapsacks:
    """Each player packs its own items, whose worth changes with what the others pack."""

    def __init__(self, seed, players=3, items=100):
        random = np.random.default_rng(seed)
        self.worth, self.weight = random.integers(1, 101, (2, players, items))
        self.effect = random.integers(1, 101, (players, players, items)) * (1 - np.eye(players))[:, :, None]
        self.room = self.weight.sum(axis=1) // 2

    def declare(self):
        game = eq.Game("knapsacks")
        players = [game.player(f"p{number}") for number in range(len(self.room))]
        x = eq.stack([each.variable("x", self.worth.shape[1], lower=0, upper=1, integer=True) for each in players])
        for number, player in enumerate(players):
            player.subject_to(x[number] @ self.weight[number] <= self.room[number])
            player.maximize((x[number] * (self.worth[number] + (self.effect[number] * x).sum(axis=0))).sum())
        return game

    def iterate(self, x, rounds=50):
        """Plain best replies by SciPy. Returns the rounds in which somebody gained."""
        for count in range(rounds):
            before = x.copy()
            for number, room in enumerate(self.room):
                worth = self.worth[number] + (self.effect[number] * x).sum(axis=0)
                row = LinearConstraint(self.weight[number], ub=room)
                reply = milp(-worth, constraints=row, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 0})
                x[number] = reply.x.round() if -reply.fun > worth @ x[number] + 0.5 else x[number]
            if (x == before).all():
                return count
        return rounds


def _report_slowest(work, runs, most):
    """Each run is our seconds, the plain iteration's, and whether the answer is right."""
    ours, plain, is_right = np.array(runs).T
    measured = (
        f"{is_right.sum():.0f} of {len(runs)} right; at most {ours.max():.2f} s (plain replies {plain.max():.2g} s)"
    )
    report(work, measured, f"{most} s", is_right.all() and ours.max() <= most)


def knapsacks(arguments):
    runs = []
    for game in map(Knapsacks, SEEDS):
        seconds, result = timed(lambda game=game: eq.solve(game.declare()))
        plain = timed(lambda game=game: game.iterate(np.zeros(game.worth.shape)))[0]
        runs.append((seconds, plain, result.guarantee == "global" and not game.iterate(result.x.reshape(3, -1))))
    _report_slowest("knapsack games, 3 players with 100 items", runs, 2)


def _entry_replies(firms, intercept, output, rounds=10_000):
    """Plain best replies in closed form. Returns the rounds in which somebody gained."""
    for count in range(rounds):
        has_moved = False
        for firm, (cost, fixed, capacity) in enumerate(firms.to_numpy()):
            margin = intercept - cost - output.sum() + output[firm]
            choices = np.array([output[firm], 0.0, np.clip(margin / 2, 0, capacity)])
            profits = (margin - choices) * choices - fixed * (choices > 1e-9)
            if profits.max() > profits[0] + 1e-9:
                output[firm], has_moved = choices[profits.argmax()], True
        if not has_moved:
            return count
    return rounds


def cournot(arguments):
    runs, build = [], model_file("entry")["build"]
    for random in map(np.random.default_rng, SEEDS):
        firms = pd.DataFrame(
            {"cost": random.uniform(10, 30, 50), "fixed": random.uniform(50, 600, 50), "capacity": 500}
        )
        seconds, result = timed(lambda firms=firms: eq.solve(build(firms, 500.0)))
        plain = timed(lambda firms=firms: _entry_replies(firms, 500.0, np.zeros(50)))[0]
        runs.append(
            (seconds, plain, result.guarantee == "global" and not _entry_replies(firms, 500, result["firm.output"]))
        )
    _report_slowest("Cournot with fixed costs, 50 firms", runs, 5)


def random_units(seed, units=10, hours=24):
    """Large units are cheap to run and dear to start. Demand has two peaks, and reaches 85% of the capacity."""
    random = np.random.default_rng(seed)
    most = np.sort(random.integers(50, 450, units))[::-1]
    table = pd.DataFrame(
        {
            "least": (most * random.uniform(0.2, 0.4, units)).round(),
            "most": most,
            "cost": np.sort(random.uniform(15, 45, units)).round(2),
            "idling": random.integers(300, 1000, units),
            "start": (most * random.uniform(2, 12, units)).round(),
            "hours_up": 1 + most // 70,
        },
        index=pd.Index([f"u{number}" for number in range(units)], name="unit"),
    )
    angle = 2 * np.pi * np.arange(hours) / 24
    shape = 0.62 - 0.16 * np.cos(angle - 0.8) - 0.1 * np.cos(2 * angle - 1.6) + random.normal(0, 0.01, hours)
    return table, pd.Series((0.85 * most.sum() * shape / shape.max()).round(), pd.RangeIndex(hours, name="hour"))


def commitment(arguments):
    _report_markets("10 units over 24 hours", [random_units(seed) for seed in SEEDS])


def quadratic_commitment(arguments):
    """Each unit's marginal cost rises by a fifth over its range."""
    cases = [(table.assign(square=0.1 * table.cost / table.most), demand) for table, demand in map(random_units, SEEDS)]
    _report_markets("10 units with quadratic costs over 24 hours", cases)


def _report_markets(work, cases):
    build = model_file("unit_commitment")["build"]
    runs = [timed(lambda case=case: eq.solve(build(*case))) for case in cases]
    proved = sum("the efficient dispatch, at the prices of least" in result.message for _, result in runs)
    slowest = max(seconds for seconds, _ in runs)
    measured = f"{proved} of {len(runs)} with dispatch and prices proved; at most {slowest:.1f} s"
    report(work, measured, "15 s", proved == len(runs) and slowest <= 15)


def interdictions(arguments):
    runs, choices = [], (np.arange(1024)[:, None] >> np.arange(10)) & 1
    for random in map(np.random.default_rng, SEEDS):
        weights, values = random.integers(1, 50, (2, 10))
        room = weights.sum() // 2
        seconds, result = timed(lambda data=(weights, values, room, 3): eq.solve(interdiction(True, *data)))
        hauls = (choices @ values) * (choices @ weights <= room) * (choices[choices.sum(axis=1) <= 3] @ choices.T == 0)
        runs.append((seconds, result.guarantee == "global" and result.objective == hauls.max(axis=1).min()))
    seconds, is_right = np.array(runs).T
    measured = f"{is_right.sum():.0f} of {len(runs)} right; at most {seconds.max():.2f} s"
    report("interdiction, 3 bans among 10 items", measured, "2 s", is_right.all() and seconds.max() <= 2)


if __name__ == "__main__":
    main(
        __doc__,
        [brute_force, knapsacks, cournot, commitment, quadratic_commitment, interdictions],
        problems={"type": int, "default": 3900, "help": "how many random problems brute force judges"},
    )
