"""What the checker may claim of hard points, and the effort that it spends on them."""

import re
import time

import numpy as np
import pytest
from disguises import HARD_KINDS, Disguised
from hypothesis import given, settings, strategies
from numpy.testing import assert_allclose
from problems import best, duopoly, game, seeds, vi
from scipy.optimize import linprog

import eqmodel as eq
from eqmodel._allowance import allowing
from eqmodel._checker import budget, scanning
from eqsolvers.monitor import LimitReached


@pytest.mark.parametrize("kind", [kind.__name__ for kind in HARD_KINDS])
@pytest.mark.parametrize("seed", [2, 3])
def test_hard_games_are_solved_with_no_false_claim(kind, seed):
    disguised = Disguised(seed, kind)
    result = eq.solve(disguised.model, max_iterations=2000)
    assert result.solved, result.message
    assert disguised.false_claim(result) is None
    assert disguised.false_claim_at_known_points() is None


@pytest.mark.parametrize(("speed", "centre"), [(13, 0.3), (19, 0.75)])
def test_a_constraint_without_a_multiplier_excuses_no_better_reply(speed, centre):
    """The square fixes the first variable. The second has its valleys where the cosine is 0.2 / speed."""
    model = best(lambda x: np.sin(speed * x).sum() - [1, 0.2] @ x, lambda x: [(x[0] - centre) ** 2 <= 0], 2, upper=1)
    valleys = np.arange(2 * np.pi - np.arccos(0.2 / speed), speed, 2 * np.pi) / speed
    result = eq.solve(model, start=[centre + 0.01, valleys[0]], max_iterations=2000)
    assert result.solved, result.message
    assert_allclose(result.x, [centre, valleys[-1]], atol=1e-6)
    for offset in (0, 1e-12, 1e-9):
        assert not eq.check(model, [centre + offset, valleys[0]]).solved


@settings(max_examples=12)
@given(seeds, strategies.integers(2, 4), strategies.booleans())
def test_a_share_of_a_scarce_capacity_is_never_isolated(seed, count, is_scarce):
    """Each user wants more than its own bound, so every way to fill a scarce capacity is an equilibrium."""
    random = np.random.default_rng(seed)
    most, wishes = random.uniform(2, 8, count), random.uniform(9, 15, count)
    capacity = most.sum() + (-1 if is_scarce else 1) * random.uniform(0.1, 0.9) * most.min()
    model = game(lambda x: (x - wishes) ** 2, [(0, top) for top in most], own=lambda x: [x.sum() <= capacity] * count)
    corners = most - max(most.sum() - capacity, 0) * np.eye(count)
    for verdict in (eq.solve(model), *(eq.check(model, x) for x in (*corners, corners.mean(axis=0)))):
        assert verdict.solved
        assert verdict.isolated is not True if is_scarce else verdict.isolated is True


def monopoly(seed, markets):
    """Separate markets with concave costs. Returns the model, and each market's profit as a function of sales."""
    random = np.random.default_rng(seed)
    chokes, power = np.append(30, random.uniform(8, 30, markets - 1)), random.uniform(0.4, 0.7)

    def profits(q):
        return q * (chokes - q) - 25 * q**power

    return best(lambda q: -profits(q).sum(), shape=markets, upper=60), profits


def best_sales(profits):
    grid = np.linspace(0, 60, 6001)
    return grid[profits(grid[:, None]).argmax(axis=0)]


@settings(max_examples=5)
@given(seeds, strategies.sampled_from([3, 8, 25]))
def test_economies_of_scale_hide_no_market(seed, markets):
    model, profits = monopoly(seed, markets)
    result = eq.solve(model)
    assert result.solved, result.message
    assert (profits(result.x) >= profits(best_sales(profits)) - 1e-9).all()
    # Leaving a market is a local optimum, since the first unit costs infinitely much.
    assert eq.check(model, np.append(0, result.x[1:])).status == "not_equilibrium"


@pytest.mark.parametrize("share", [-0.2, -1.0])
def test_a_ces_mean_with_a_negative_share_is_not_taken_for_concave(share):
    """The slopes vanish where all the inputs are equal, but the mean curves upwards in the second."""
    model = eq.Minimization()
    inputs, values = model.variable("inputs", 3, lower=2, upper=3), np.array([0.7 - share, share, 0.3])
    model.maximize(eq.ces(inputs, model.parameter("shares", values), 0.5) - values @ inputs)
    moved = np.array([2.5, 2, 2.5])
    assert (values @ moved**0.5) ** 2 > values @ moved + 1e-3
    assert eq.check(model, [2.5] * 3).status == "not_equilibrium"


@pytest.mark.parametrize("power", [2.2, 4])
def test_an_unsolved_point_is_not_held_by_a_bound_that_it_is_far_from(power):
    """Demand is so inelastic that both firms always gain by making less."""
    model = game(lambda q: q - q / q.sum() ** power, [(0, None)] * 2)
    result = eq.solve(model, start=[50, 80], max_iterations=3)
    assert not result.solved
    assert result.x.min() > 0
    assert [result.bound_multipliers(name)[0] for name in ("p0.x", "p1.x")] == [0, 0]


def test_only_a_model_of_equations_is_told_that_no_optimality_was_checked():
    model = eq.VariationalInequality()
    x = model.variable("x", start=1)
    model.equation(x**3 == 8)
    for verdict in (eq.solve(model), eq.check(model, [2])):
        assert verdict.solved
        assert "no player's optimality was checked" in verdict.message
    for other in (duopoly(), vi(lambda x: x**3 - 8, start=1)):
        assert "optimality" not in eq.solve(other).message


def rippled(size):
    """Its least cost is at 0, but it is not convex, and too large for interval bounds."""
    return best(lambda x: x @ x + np.sin(3 * x).sum() ** 2, shape=size, lower=-2, upper=2, start=0)


@pytest.mark.parametrize("ask", [eq.solve, lambda model, **options: eq.check(model, np.zeros(12), **options)])
def test_a_local_guarantee_says_what_was_searched_and_a_full_search_does_more(ask):
    usual, again, full = ask(rippled(12)), ask(rippled(12), search="auto"), ask(rippled(12), search="full")
    assert usual.guarantee == full.guarantee == "local"
    assert usual.message == again.message
    assert "search='full'" in usual.message
    assert "search='full'" not in full.message
    pattern = r"scan of each variable, at (\d+) random points, by Ipopt from (\d+) start"
    some, more = (np.array(re.search(pattern, each.message).groups(), dtype=int) for each in (usual, full))
    assert (more > some).all()


def test_a_small_budget_is_admitted_and_does_not_bind_a_full_search(monkeypatch):
    model, profits = monopoly(0, 60)
    sales = eq.solve(model, start=best_sales(profits)).x
    served = np.flatnonzero(profits(sales) > 1)
    lazy = np.where(np.arange(60) == served[-1], 0, sales)
    monkeypatch.setattr(budget, "FLOOR", 0)
    assert re.search(r"scan of \d+ of 60 variables", eq.check(model, sales).message)
    assert eq.check(model, lazy, search="full").status == "not_equilibrium"


def test_the_same_search_gives_the_same_answer():
    first, second = (eq.solve(monopoly(1, 12)[0]) for _ in range(2))
    assert np.array_equal(first.x, second.x)
    assert (first.message, first.iterations) == (second.message, second.iterations)


@pytest.mark.parametrize("search", ["Full", "none", None, True])
def test_an_unknown_search_is_refused(search):
    with pytest.raises(ValueError, match=r"search.*'auto' or 'full'"):
        eq.solve(duopoly(), search=search)
    with pytest.raises(ValueError, match=r"search.*'auto' or 'full'"):
        eq.check(duopoly(), [3, 3], search=search)


def test_a_deadline_in_the_past_stops_the_checker():
    with allowing(deadline=-np.inf), pytest.raises(LimitReached):
        eq.check(rippled(12), np.zeros(12))


def test_a_time_limit_that_passes_during_the_search_ends_it(monkeypatch):
    clock, scan, finished = time.perf_counter, scanning.Scan.run, []

    def late_scan(self):
        monkeypatch.setattr(time, "perf_counter", lambda: clock() + 2000)
        finished.append(scan(self))

    monkeypatch.setattr(scanning.Scan, "run", late_scan)
    result = eq.solve(rippled(12), time_limit=1000, search="full")
    assert (result.status, result.guarantee, finished) == ("limit", None, [])


@pytest.mark.parametrize("followers", [1, 2, 3])
@pytest.mark.parametrize("choke", [10, 12])
def test_complementarity_typed_as_a_product_is_not_solved_at_its_corner(followers, choke):
    # Stackelberg's leader makes half the choke price. At the corner it makes all of it, for no profit.
    model = eq.Minimization("leader")
    first, others = model.variable("first", lower=0), model.variable("others", followers, lower=0)
    margin = choke - first - others.sum()
    model.subject_to(others >= margin)
    model.subject_to(others * (others - margin) == 0)
    model.maximize(margin * first)
    result = eq.solve(model)
    assert result.solved
    assert result[first] == pytest.approx(choke / 2)


def test_a_small_number_beside_other_small_ones_is_no_dust():
    model = eq.Minimization("tiny units")
    x = model.variable("x", 3, lower=0)
    model.subject_to(x == 1e-9 * np.array([-1e-6, 2, 7]))
    model.minimize(x.sum())
    assert not eq.solve(model, max_iterations=200).solved


def test_a_bound_that_is_dust_does_not_refuse_a_zero():
    model = eq.Minimization("dusty bound")
    x = model.variable("x", 3, lower=[0.3 - 0.1 - 0.2, 2, 7])
    model.subject_to(x[0] == 0)
    model.minimize(x.sum())
    assert eq.check(model, [0, 2, 7]).solved


def test_the_one_point_of_touching_discs_is_not_called_a_continuum():
    model = eq.Minimization("discs")
    x = model.variable("x", 2)
    model.subject_to([x @ x <= 1, (x[0] - 3) ** 2 + x[1] ** 2 <= 4])
    model.minimize(x.sum())
    result = eq.solve(model)
    assert result.solved and result.isolated is not False
    assert result.x == pytest.approx([1, 0], abs=1e-6)


@pytest.mark.parametrize("small", [1e-13, 1e-14, 1e-15])
def test_a_tiny_coefficient_that_is_paid_for_is_not_dropped_as_dust(small):
    # Each unit of x earns 1, and needs an amount of y that costs 3.
    model = eq.Minimization("priced")
    x, y = model.variable("x", lower=0, upper=10), model.variable("y", lower=0)
    model.subject_to(small * x <= y)
    model.maximize(x - 3 / small * y)
    assert eq.solve(model).x == pytest.approx([0, 0], abs=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_concave_costs_under_a_fixed_total_end_at_the_cheapest_plant(seed):
    random = np.random.default_rng(seed)
    fixed, linear = random.uniform(1, 8, 9), random.uniform(0.1, 2, 9)
    model = eq.Minimization("plants")
    made = model.variable("made", 9, lower=0)
    model.subject_to(made.sum() == 25)
    model.minimize(fixed @ eq.sqrt(made) + linear @ made)
    assert eq.solve(model).payoffs["plants"] == pytest.approx((5 * fixed + 25 * linear).min())


@pytest.mark.parametrize("cap", [1e9, 1e20])
def test_loose_caps_typed_as_rows_leave_a_program_to_interior_steps(cap):
    random = np.random.default_rng(0)
    rows, cost = random.uniform(0, 1, (40, 120)), random.uniform(1, 2, 120)
    model = eq.Minimization("capped")
    x = model.variable("x", 120, lower=0)
    model.subject_to([rows @ x >= 1, x <= cap, -x <= cap])
    model.minimize(cost @ x)
    result = eq.solve(model, max_iterations=40)
    assert result.solved
    assert cost @ result.x == pytest.approx(linprog(cost, -rows, -np.ones(40)).fun)


@pytest.mark.parametrize(
    ("kind", "seed"), [("pinched", 128), ("complementary", 1896), ("complementary", 3144), ("complementary", 4308)]
)
def test_the_rounding_of_a_row_with_a_huge_multiplier_excuses_no_gain(kind, seed):
    game = Disguised(seed, kind)
    result = eq.solve(game.model)
    assert result.solved
    assert game.best_gain(game.in_plain_units(result.x)) < 1e-8
