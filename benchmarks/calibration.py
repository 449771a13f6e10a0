"""Standard errors beside the spread of the estimates over simulated samples, and sensitivities at size."""

import warnings

import numpy as np
from measure import main, peak_bytes, report, timed

import eqmodel as eq

warnings.simplefilter("ignore", eq.SolveWarning)
FIRMS, MARKETS = 3, 12
TRUTH = {"cost": np.array([10.0, 20.0, 30.0]), "slope": 1.0}
OVER = {"cost": (0, 60), "slope": (0.3, 3)}


def cournot_markets():
    """The first firm is at its capacity in the largest markets, and the last is idle in the smallest."""
    game = eq.Game("markets")
    cost, slope = (game.parameter(name, value) for name, value in TRUTH.items())
    firms = [game.player(f"firm{firm}") for firm in range(FIRMS)]
    outputs = [firm.variable("q", MARKETS, lower=0, upper=32) for firm in firms]
    price = np.linspace(44, 130, MARKETS) - slope * sum(outputs)
    for firm, q, own_cost in zip(firms, outputs, cost):
        firm.maximize(((price - own_cost) * q).sum())
    return game, eq.stack(outputs), price


def standard_errors(arguments):
    """Prices have three times the outputs' error, and a tenth of all the values are missing."""
    game, outputs, price = cournot_markets()
    random, exact, spreads = np.random.default_rng(0), eq.solve(game), {outputs: 0.5, price: 1.5}
    weights, estimates, errors = {key: spread**-2 for key, spread in spreads.items()}, [], []
    for _ in range(arguments.samples):
        observed = {
            key: np.where(random.random(key.shape) < 0.1, np.nan, random.normal(exact[key], spread))
            for key, spread in spreads.items()
        }
        fit = eq.calibrate(game, OVER, observed, weights=weights, starts=1)
        if fit.solved:
            estimates.append(np.hstack([fit.parameters[name] for name in TRUTH]))
            errors.append(np.hstack([fit.standard_errors[name] for name in TRUTH]))
    report("samples that one start solves", f"{len(errors)} of {arguments.samples}")
    ratios = np.mean(errors, axis=0) / np.std(estimates, axis=0, ddof=1)
    for name, ratio in zip([*(f"cost[{firm}]" for firm in range(FIRMS)), "slope"], ratios):
        report(f"mean standard error of {name}", f"{ratio:.2f} times its spread", "0.8 to 1.2", abs(ratio - 1) <= 0.2)
    is_covered = np.abs(estimates - np.hstack([*TRUTH.values()])) <= 1.96 * np.array(errors)
    report("estimates within 1.96 standard errors of the truth", f"{is_covered.mean():.1%}")


def sensitivities(arguments):
    """Of the permit price in every firm's cost, which is -1 / n, and of every output in the cap, which is 1 / n."""
    for count in arguments.firms:
        game = eq.Game("permits")
        cost, firms = game.parameter("cost", np.linspace(1, 2, count)), game.players("firm", index=range(count))
        q = firms.variable("q", lower=0)
        firms.maximize((100 - q.sum() / count - cost) * q - q**2)
        game.shared(q.sum() <= game.parameter("permits", 5.0 * count), name="cap")
        solving, result = timed(lambda game=game: eq.solve(game))

        def both(result=result):
            return -result.sensitivity("cap", "cost"), result.sensitivity("firm.q", "permits")

        seconds, slopes = timed(both)
        measured = f"{seconds / solving:.2f} times the solve ({seconds:.2g} s), {peak_bytes(both) / 1e6:.1f} MB"
        report(f"two sensitivities of {count:,} firms", measured, "exact", np.allclose(count * np.array(slopes), 1))


if __name__ == "__main__":
    sizes = {"type": int, "nargs": "+", "default": [1000, 10_000, 100_000]}
    main(__doc__, [standard_errors, sensitivities], samples={"type": int, "default": 200}, firms=sizes)
