"""Nash games and generalized Nash games. Those that are also examples are declared in models/."""

import numpy as np
from measure import model_file

import eqmodel as eq
from literature.problem import Problem, reply_residual

# Penalty methods for the solution of generalized Nash equilibrium problems (with complete test problems).
FK = "Facchinei and Kanzow (2009)"
GNEP = "as coded in andrespty/GNEProblems"


def scalar_players(count, lower=None, upper=None, start=None):
    """A game, its players, and the one number that each of them chooses."""
    game = eq.Game()
    players = [game.player(f"player{number}") for number in range(1, count + 1)]
    return game, players, [player.variable("x", lower=lower, upper=upper, start=start) for player in players]


def internet_switching():
    """Ten users fill a buffer of size 1. The first has a range of its own, and need not respect the size."""
    game = eq.Game()
    users = [game.player(f"user{number}") for number in range(1, 11)]
    sent = [users[0].variable("sent", lower=0.3, upper=0.5), *(user.variable("sent", lower=0.01) for user in users[1:])]
    total = sum(sent)
    for user, own in zip(users, sent):
        user.maximize(own / total * (1 - total))
    for user in users[1:]:
        user.subject_to(total <= 1)
    return game


# A player's rows of SLOPE @ x + OFFSET are the gradient of its cost.
SLOPE = np.array(
    [
        [20, 5, 3, -6, 10, 11, 20],
        [5, 5, -5, 10, -4, -17, 9],
        [3, -5, 15, 15, 8, -22, 21],
        [20, 1, -3, 11, -1, 12, 1],
        [10, -4, 8, -1, 9, 16, 21],
        [10, -2, 22, 12, 16, 48, 39],
        [9, 19, 21, -4, 20, 39, 53],
    ]
)
OFFSET = np.array([1, -1, 1, 1, 0, -1, 2])
# For each player: its part of x, and its constraints rows @ x <= limits. The code that this follows gives x[4] both
# signs in the second player's row, which does not bind at the published point.
COUPLING = [
    (slice(0, 3), np.array([[1, 1, 1, 0, 0, 0, 0], [1, 1, -1, -1, 0, 0, 1]]), [20, 5]),
    (slice(3, 5), np.array([[0, -1, -1, 1, -1, 1, 0]]), [7]),
    (slice(5, 7), np.array([[-1, 0, -1, 1, 0, 0, 1]]), [4]),
]


def coupled_quadratic():
    """Three players, each limited by what the others do. The game is not monotone."""
    game = eq.Game()
    players = [game.player(f"player{number}") for number in (1, 2, 3)]
    x = np.concatenate([player.variable("x", size, lower=-10, upper=10) for player, size in zip(players, (3, 2, 2))])
    for player, (own, rows, limits) in zip(players, COUPLING):
        player.minimize(x[own] @ (SLOPE[own] @ x - SLOPE[own, own] @ x[own] / 2 + OFFSET[own]))
        player.subject_to(rows @ x <= limits)
    return game


def coupled_quadratic_residual(x):
    return max(
        reply_residual(x[own], (SLOPE @ x + OFFSET)[own], -10, 10, rows[:, own], rows @ x - limits)
        for own, rows, limits in COUPLING
    )


def two_of_three_constrained():
    game = eq.Game()
    first, second, third = (game.player(name) for name in ("first", "second", "third"))
    x, y, z = first.variable("x", lower=0), second.variable("y", lower=0), third.variable("z", lower=0, upper=2)
    first.maximize(x)
    second.minimize((y - 0.5) ** 2)
    third.minimize((z - 1.5 * x) ** 2)
    for player in (first, second):
        player.subject_to([x + y <= 1, z <= x + y])
    return game


def two_of_three_residual(x):
    """The equilibria form a segment."""
    t = np.clip(x[0], 1 / 2, 2 / 3)
    return np.abs(x - [t, 1 - t, 1.5 * t]).max()


def arrow_debreu():
    """The code that this follows mixes its signs. Here every agent maximises, as in Arrow and Debreu (1954)."""
    return model_file("arrow_debreu")["model"]


def arrow_debreu_residual(x):
    price, outputs, bundles = x[:3], x[3:9].reshape(2, 3), x[9:].reshape(5, 3)
    residuals = [
        reply_residual(output, -price, 0, np.inf, 2 * output, [output @ output - frontier])
        for output, frontier in zip(outputs, (10, 20))
    ]
    excess_demand = -outputs.sum(axis=0)
    for bundle, (satiation, appetite, endowment) in zip(bundles, model_file("arrow_debreu")["CONSUMERS"]):
        overspent = price @ (bundle - endowment)
        residuals.append(reply_residual(bundle, satiation @ bundle - appetite, 0, np.inf, price, [overspent]))
        excess_demand += bundle - endowment
    return max(*residuals, -price.min(), abs(price.sum() - 1), excess_demand.max() - price @ excess_demand)


def shared_budget():
    game, (first, second), (x, y) = scalar_players(2, start=0)
    first.minimize((x - 1) ** 2)
    second.minimize((y - 0.5) ** 2)
    game.shared(x + y <= 1)
    return game


def duopoly():
    game, firms, outputs = scalar_players(2, lower=-10, upper=10, start=0)
    for firm, output in zip(firms, outputs):
        firm.maximize((16 - sum(outputs)) * output)
    return game


def river_basin():
    return model_file("river_basin")["model"]


def electricity():
    return model_file("electricity")["model"]


def cournot():
    return model_file("cournot")["model"]


def capped_cournot():
    game = cournot()
    game.shared(game["firm.output"].sum() <= 75)
    return game


def harker():
    game, (first, second), (x, y) = scalar_players(2, lower=0, upper=10)
    first.minimize(x**2 + 8 / 3 * x * y - 34 * x)
    second.minimize(y**2 + 5 / 4 * x * y - 24.25 * y)
    game.shared(x + y <= 15)
    return game


def rosen():
    game, (first, second), (x, y) = scalar_players(2, lower=0)
    first.minimize(x**2 / 2 - x * y)
    second.minimize(y**2 + x * y)
    game.shared(x + y >= 1)
    return game


def shared_disc():
    game, (first, second), (x, y) = scalar_players(2, lower=0)
    first.minimize(x**2 - x * y - x)
    second.minimize(y**2 - x * y / 2 - 2 * y)
    game.shared(x**2 + y**2 <= 1)
    return game


def river_data():
    """The firms' unit costs, how fast those grow, and what a unit of each firm's output adds at each station."""
    data = model_file("river_basin")
    return np.array(data["UNIT_COST"]), np.array(data["COST_GROWTH"]), data["TRANSPORT"] * data["EMISSION"]


def generalized_river_basin():
    """Each firm states the caps for itself, so it has multipliers of its own and the equilibria form a continuum."""
    unit_cost, growth, pollution = river_data()
    game, firms, outputs = scalar_players(3, lower=0)
    output = eq.stack(outputs)
    profits = (3 - 0.01 * output.sum() - unit_cost - growth * output) * output
    for firm, profit in zip(firms, profits):
        firm.maximize(profit)
        firm.subject_to(pollution @ output <= 100)
    return game


def generalized_river_residual(x):
    unit_cost, growth, pollution = river_data()
    slope = unit_cost + 2 * growth * x + 0.01 * (x.sum() + x) - 3
    return max(reply_residual(x[[i]], slope[[i]], 0, np.inf, pollution[:, i], pollution @ x - 100) for i in range(3))


def dutang():
    """The second cost is so flat near x = 0 that a point with a small residual may still be far off."""
    game, (first, second), (x, y) = scalar_players(2)
    first.minimize((x - 2) ** 2 * (y - 4) ** 4)
    first.subject_to(x + y <= 1)
    second.minimize((y - 3) ** 2 * x**4)
    second.subject_to(2 * x + y <= 2)
    return game


def bimatrix():
    return model_file("bimatrix")["model"]


PROBLEMS = [
    Problem(
        internet_switching,
        f"{FK}, A.1, {GNEP}",
        "published",
        [[0.29923815223336, *[0.06951127617805] * 9]],
        accuracy=1e-3,
    ),
    Problem(
        coupled_quadratic,
        f"{FK}, A.3, {GNEP}",
        "published",
        [[-0.38046563, -0.12266997, -0.99322817, 0.39034789, 1.16385413, 0.05039533, 0.01757741]],
        accuracy=2e-5,
        residual=coupled_quadratic_residual,
    ),
    Problem(
        two_of_three_constrained,
        f"{FK}, A.8, {GNEP}",
        "published",
        [[0.62503131, 0.37500031, 0.9375458]],
        accuracy=1e-4,
        residual=two_of_three_residual,
    ),
    Problem(
        arrow_debreu,
        f"{FK}, A.10a, {GNEP}",
        "computed",
        [
            [
                *(0.1969803119, 0.4659144888, 0.3371051994),
                *(1.024720284, 2.423755059, 1.753670367),
                *(1.449173324, 3.427707276, 2.480064416),
                *(4.171990118, 4.135151688, 1.161945556),
                *(4.269432396, 4.11176508, 1.137329945),
                *(3.614113509, 4.728206553, 5.769789286),
                *(3.797222556, 4.654580714, 5.764551953),
                *(3.980331604, 4.580954875, 5.75931462),
            ]
        ],
        residual=arrow_debreu_residual,
    ),
    Problem(shared_budget, f"Facchinei, Fischer and Piccialli (2007); {FK}, A.11, {GNEP}", "published", [[0.75, 0.25]]),
    Problem(duopoly, f"Krawczyk and Uryasev (2000); {FK}, A.12, {GNEP}", "published", [[16 / 3, 16 / 3]]),
    Problem(
        river_basin,
        f"Krawczyk and Uryasev (2000); {FK}, A.13, {GNEP}",
        "published",
        [[21.14480156, 16.02785327, 2.72597097]],
        accuracy=1e-4,
    ),
    Problem(
        electricity,
        f"Contreras, Klusch and Krawczyk (2004); {FK}, A.15, {GNEP}",
        "published",
        [[46.66150692, 32.1529385, 15.00419468, 22.10485811, 12.34076571, 12.34076571]],
        accuracy=3e-3,
    ),
    Problem(
        capped_cournot,
        f"Outrata, Kocvara and Zowe (1998); {FK}, A.16a, {GNEP}",
        "published",
        [[10.403965, 13.035817, 15.407354, 17.381556, 18.771308]],
        accuracy=2e-4,
    ),
    Problem(harker, f"Harker (1991), {GNEP}, with the bounds of MacMPEC's nash1", "published", [[5, 9]]),
    Problem(rosen, "Rosen (1965)", "recalled", [[1, 0]], accuracy=1e-5),
    Problem(
        shared_disc,
        f"Nabetani, Tseng and Fukushima (2011), Example 2, {GNEP}",
        "computed",
        [[0.6130930439, 0.7900107085]],
    ),
    Problem(
        generalized_river_basin,
        "Krawczyk and Uryasev (2000), as coded in xhub/EMP.jl",
        "published",
        [[0, 6.47333, 22.2808]],
        accuracy=1e-4,
        residual=generalized_river_residual,
    ),
    Problem(
        dutang,
        "Dutang, Optimization benchmark with the GNE package, a vignette of that R package",
        "published",
        [[2, -2], [-2, 3], [0, 1], [1, 0]],
        accuracy=1e-3,
    ),
    Problem(
        cournot,
        "Murphy, Sherali and Soyster (1982) and Harker (1984), as coded in chkwon/VariationalInequality.jl",
        "published",
        [[36.912, 41.842, 43.705, 42.665, 39.182]],
        accuracy=0.03,
    ),
    Problem(
        bimatrix,
        "von Stengel, in Algorithmic Game Theory (2007), as coded in the tests of QuantEcon.py",
        "published",
        [[1, 0, 0, 1, 0], [4 / 5, 1 / 5, 0, 2 / 3, 1 / 3], [0, 1 / 3, 2 / 3, 1 / 3, 2 / 3]],
    ),
]
