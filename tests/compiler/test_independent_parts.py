"""A model with a huge graph is solved a part at a time. Here every graph counts as huge."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqmodel as eq
from eqmodel._compiler import restricting

CHOKES, CAPS = np.array([10.0, 16, 22, 7]), np.array([9.0, 4, 30, 9])


@pytest.fixture(autouse=True)
def every_graph_is_huge(monkeypatch):
    for name in ("HUGE", "HUGE_NODES_EACH"):
        monkeypatch.setattr(restricting, name, 0)
    monkeypatch.setattr(restricting, "PART_SIZE", 1)


def duopolies(caps=CAPS):
    game = eq.Game("markets")
    cost = game.parameter("cost", 1.0)
    for number, (choke, cap) in enumerate(zip(CHOKES, caps)):
        firms = game.players(f"firm{number}", index=["a", "b"])
        q = firms.variable("q", lower=0)
        firms.maximize((choke - q.sum() - cost) * q)
        game.shared(q.sum() <= cap, name=f"cap{number}")
    return game


def test_the_parts_add_up_to_the_whole_answer():
    result = eq.solve(duopolies())
    assert "4 independent parts, of which 4 are solved" in result.message
    assert (result.status, result.guarantee, result.isolated) == ("solved", "global", True)
    each = np.minimum((CHOKES - 1) / 3, CAPS / 2)
    assert_allclose(result.x, each.repeat(2))
    assert_allclose([result.multiplier(f"cap{number}") for number in range(4)], CHOKES - 1 - 3 * each, atol=1e-12)
    assert_allclose(result.sensitivity("firm0.q", "cost"), -1 / 3)
    assert max(result.regret.values()) < 1e-8


def test_a_part_without_a_solution_holds_up_no_other():
    result = eq.solve(duopolies([9, -1, 30, 9]))
    assert (result.status, result.guarantee, result.isolated) == ("infeasible", None, None)
    assert "'cap1'" in result.message and "3 are solved" in result.message
    assert_allclose(result.x[4:], [7, 7, 2, 2])


def test_a_limit_ends_all_the_parts():
    result = eq.solve(duopolies(), max_iterations=2)
    assert (result.status, result.iterations) == ("limit", 2)


def test_markets_that_share_a_player_stay_together():
    game = eq.Game("linked")
    both, other = game.player("both"), game.player("other")
    x, y = both.variable("x", 2), other.variable("y")
    both.minimize(((x - [1, 2]) ** 2).sum())
    other.minimize((y - 5) ** 2)
    result = eq.solve(game)
    assert "2 independent parts" in result.message
    assert_allclose(result.x, [1, 2, 5])


def test_equations_are_split_too():
    model = eq.VariationalInequality("roots")
    x = model.variable("x", 3, lower=0, start=1)
    model.equation(x**2 == np.array([4, 9, 16]))
    result = eq.solve(model)
    assert "3 independent parts" in result.message
    assert_allclose(result.x, [2, 3, 4])
