"""Small problems with integers whose answers are known by hand."""

import numpy as np

import eqmodel as eq

BINARY = {"lower": 0, "upper": 1, "integer": True}


def whole_cournot(upper=10):
    game = eq.Game("whole units")
    firms, intercept = game.players("firm", ["a", "b"]), game.parameter("intercept", 10.0)
    q = firms.variable("q", lower=0, upper=upper, integer=True)
    firms.maximize((intercept - q.sum()) * q)
    return game


def entry(big=12, scale=1.0, constant=0.0):
    """Its x is both outputs, then both decisions to enter."""
    game = eq.Game("entry")
    firms, intercept = game.players("firm", ["a", "b"]), game.parameter("intercept", 12.0)
    q, on = firms.variable("q", lower=0), firms.variable("on", **BINARY)
    firms.subject_to(q <= big * on, name="open")
    firms.maximize(scale * ((intercept - q.sum()) * q - np.array([8, 20]) * on + constant))
    return game


def pennies():
    game = eq.Game("pennies")
    a, b = game.player("a"), game.player("b")
    x, y = a.variable("x", **BINARY), b.variable("y", **BINARY)
    a.maximize(x * (3 * y - 1))
    b.maximize(y * (1 - 4 * x))
    return game


def sites():
    """Each firm picks the site worth 10 or that worth 4, and a planner picks the equilibrium."""
    game, worth = eq.Game("sites"), np.array([10, 4])
    a, b = game.player("a"), game.player("b")
    x, y = (firm.variable("site", 2, within=eq.Simplex(), integer=True) for firm in (a, b))
    payoffs = (worth * x * (1 - y / 2)).sum(), (worth * y * (1 - x / 2)).sum()
    a.maximize(payoffs[0])
    b.maximize(payoffs[1])
    game.leader("planner").maximize(payoffs[0] + payoffs[1])
    return game


def shared_room(unit=1.0):
    game = eq.Game("room")
    a, b = game.player("a"), game.player("b")
    x, y = a.variable("x", lower=0, integer=True), b.variable("y", lower=0, integer=True)
    a.maximize(x)
    b.maximize(y)
    game.shared(2 * unit * x + 3 * unit * y <= 7 * unit, name="room")
    return game


def commitment(clearing=lambda market, price, supply, demand: market.operator(price, supply >= demand), lowest=0):
    game = eq.Game("commitment")
    a, b, market = game.player("A"), game.player("B"), game.player("market")
    price, demand = market.variable("price", lower=lowest), game.parameter("demand", 150.0)
    base, peak, on = a.variable("q", lower=0, upper=100), b.variable("q", lower=0), b.variable("on", **BINARY)
    b.subject_to(peak <= 100 * on)
    a.maximize((price - 10) * base)
    b.maximize((price - 20) * peak - 1000 * on)
    clearing(market, price, base + peak, demand)
    return game


def plants():
    game = eq.Game("plants")
    builder, rival = game.leader("builder"), game.player("rival")
    build, q = builder.variable("build", 2, **BINARY), rival.variable("q", lower=0)
    price = 12 - build @ [4, 6] - q
    builder.maximize(price * (build @ [4, 6]) - build @ [3, 6])
    rival.maximize(price * q)
    return game


def moore_and_bard():
    game = eq.Game("Moore and Bard")
    leader, follower = game.leader("leader"), game.player("follower")
    x, y = leader.variable("x", lower=0, upper=10, integer=True), follower.variable("y", lower=0, integer=True)
    leader.minimize(-x - 10 * y)
    follower.minimize(y)
    follower.subject_to([-25 * x + 20 * y <= 30, x + 2 * y <= 10, 2 * x - y <= 15, -2 * x - 10 * y <= -15])
    return game


def fractional_bilevel():
    game = eq.Game("fractional rows")
    leader, follower = game.leader("leader"), game.player("follower")
    x, y = leader.variable("x", lower=0, upper=3, integer=True), follower.variable("y", lower=1, upper=2, integer=True)
    leader.minimize(x + 2 * y)
    follower.maximize(y)
    follower.subject_to([-x + 2.5 * y <= 3.75, -x - 2.5 * y <= -3.75, 2.5 * x + y <= 8.75])
    return game


def interdiction(integer, weights=(5, 3, 3), values=(7, 4, 4), room=6, bans=1):
    game = eq.Game("interdiction")
    guard, thief = game.leader("guard"), game.player("thief")
    ban = guard.variable("ban", len(weights), **BINARY)
    take = thief.variable("take", len(weights), lower=0, upper=1 - ban, integer=integer)
    guard.subject_to(ban.sum() <= bans, name="bans")
    thief.subject_to(take @ np.array(weights) <= room, name="room")
    guard.minimize(take @ np.array(values))
    thief.maximize(take @ np.array(values))
    return game
