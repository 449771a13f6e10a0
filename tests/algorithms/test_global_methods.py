"""DIRECT, its Lipschitz bounds, and the simplicial methods."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, strategies
from numpy.testing import assert_allclose
from problems import gap_of, model_file, on_disc, seeds, vi

import eqmodel as eq
from eqmodel import families
from eqmodel._subsolvers.lipschitz import find_bound, trigonometric_form
from eqsolvers.gap import lipschitz, localsearch, simplicial
from eqsolvers.gap.direct import Merit
from eqsolvers.gap.partition import Partition, potentially_optimal
from eqsolvers.monitor import Monitor

FAMILIES = [
    families.affine_vi,
    families.trigonometric_vi,
    families.affine_ep,
    families.trigonometric_ep,
    families.hard_trigonometric_vi,
]


def by_the_definitions(radii, values, threshold, bounds):
    """Tries every constant at which the order of two boxes changes, and those between, in exact arithmetic."""
    boxes, threshold = [(Fraction(d), Fraction(v)) for d, v in zip(radii, values)], Fraction(threshold)
    chosen = []
    for (radius, value), bound in zip(boxes, bounds):

        def leads(L, radius=radius, value=value):
            return all(value - L * radius <= v - L * d for d, v in boxes)

        cuts = {(value - v) / (radius - d) for d, v in boxes if d != radius} | {0, (value - threshold) / radius}
        cuts = sorted(cuts | ({Fraction(bound)} if bound < np.inf else {max(cuts) + 1}))
        trials = cuts + [(a + b) / 2 for a, b in pairwise(cuts)]
        first = any(0 < L < bound and value - L * radius <= threshold and leads(L) for L in trials)
        chosen.append(first or (bound < np.inf and leads(Fraction(bound))))
    return np.array(chosen)


@given(seeds, strategies.booleans())
def test_selection_equals_the_definitions_with_ties(seed, bounded):
    random = np.random.default_rng(seed)
    radii, values = 2.0 ** -random.integers(0, 5, 12), random.integers(1, 9, 12) / 8
    bounds = 2.0 ** random.integers(-2, 4, 12) if bounded else np.full(12, np.inf)
    threshold = values.min() - random.choice([2**-10, 1 / 8])
    assert (
        potentially_optimal(radii, values, threshold, bounds) == by_the_definitions(radii, values, threshold, bounds)
    ).all()


@given(seeds, strategies.sampled_from([None, 6.0, 30.0]))
def test_the_partition_selects_by_the_definitions_and_covers_the_cube(seed, bound):
    centre = np.random.default_rng(seed).uniform(size=3)

    def function(points):
        return np.abs(np.sin(3 * (points - centre))).sum(axis=1)

    partition = Partition(
        3, function(np.full((1, 3), 0.5))[0], bound and (lambda c, half: bound * np.linalg.norm(half, axis=1))
    )
    for _ in range(5):
        halves, values = partition.half_sides(slice(partition.count)), partition.values[: partition.count]
        radii = np.sqrt(np.sort(halves**2).sum(axis=1))
        alive = np.flatnonzero(values <= (bound or np.inf) * radii)
        threshold = values.min() * (1 - 1e-4)
        expected = by_the_definitions(radii[alive], values[alive], threshold, [bound or np.inf] * len(alive))
        assert partition.lower_bound() == pytest.approx((values - (bound or np.inf) * radii).min())
        assert (2 * halves).prod(axis=1).sum() == pytest.approx(1)
        chosen = partition.select(threshold)
        assert set(chosen) == set(alive[expected])
        partition.divide(chosen, function)


def with_constraint(constraint):
    def build(n, seed):
        model = families.trigonometric_vi(n, seed)
        model.subject_to(constraint(model["x"]))
        return model

    return build


def other_vi(n, seed):
    return vi(lambda x: eq.exp(x) * x[::-1] - eq.cos(x.sum() + seed), n, lower=-1, upper=1.5)


def other_ep(n, seed):
    model = eq.EquilibriumProblem()
    x = model.variable("x", n, lower=-1, upper=1)
    y = model.deviation(x)
    model.bifunction(eq.cos(3 * x + seed) @ (y - x) + (2 + x) @ (eq.exp(y) - eq.exp(x)))
    return model


OTHERS = [
    families.quadratic_game,
    other_vi,
    other_ep,
    with_constraint(lambda x: x.sum() <= 1),
    with_constraint(lambda x: x @ x <= 1),
]


@pytest.mark.parametrize("build", FAMILIES + OTHERS)
@given(seed=seeds, alpha=strategies.sampled_from([0.0, 0.3, 1.0, 10.0]))
def test_no_bound_is_below_a_sampled_slope(build, seed, alpha):
    random = np.random.default_rng(seed)
    gap = gap_of(build(3, seed), alpha=alpha, linearized=True)
    box = gap.feasible.bounding_box("")
    a, b = np.sort(random.uniform(*box, (2, 3)), axis=0)
    b = a + (b - a) * random.choice([1, 0.01])
    merit, points = Merit(gap, Monitor(tol=-1), 0.1), random.uniform(a, b, (5, 3))
    values = merit.many(points)
    slopes = np.abs(values[:, None] - values) / (np.linalg.norm(points[:, None] - points, axis=2) + 1e-300)
    assert slopes.max() <= find_bound(gap, box, 0.1)(a[None], b[None])[0] < np.inf


@pytest.mark.parametrize("family", FAMILIES)
def test_the_papers_data_is_found_in_the_expressions(family):
    model = family(14, 3)
    for found, name in zip(trigonometric_form(gap_of(model)), "PQrwv", strict=True):
        assert_allclose(found, model.data[name], atol=1e-12)


def test_other_shapes_are_not_mistaken_for_the_papers():
    for operator in (
        lambda x: eq.sin(x[::-1]),
        lambda x: eq.sin(x + 1),
        lambda x: x * eq.sin(x),
        lambda x: eq.sin(x) + eq.sin(2 * x),
    ):
        assert trigonometric_form(gap_of(vi(operator, 2, lower=0, upper=1))) is None


def test_remark_two():
    size = lipschitz.AffineSize(np.array([[1.0, 1], [0, 0]]), np.array([0.0, 3]))
    assert 2 < 13**0.5 <= size(np.zeros(2), np.ones(2)) == pytest.approx(5)


def test_theorems_by_hand():
    one, zero = np.ones(1), np.zeros(1)
    bound = lipschitz.TrigonometricBound(3 * np.eye(1), np.zeros((1, 1)), one, zero, zero, -one, 9 * one, 1.0)
    # L1 = 4, L2 = 9, LF = 3 and L3 = 2, so Theorems 2 to 4 give 40, 22 and 12.
    assert bound(zero[None], one[None])[0] == pytest.approx(12)


@given(seeds, strategies.sampled_from(FAMILIES))
def test_an_infinite_bound_gives_plain_direct(seed, family):
    model = family(2, seed)
    plain = eq.solve(model, "direct", max_evaluations=150)
    bounded = eq.solve(model, "lipschitz-direct", max_evaluations=150, lipschitz=np.inf)
    assert np.array_equal(plain._outcome.partition, bounded._outcome.partition)
    assert np.array_equal(plain.x, bounded.x)


@given(
    seeds,
    strategies.integers(0, 130),
    strategies.sampled_from(["direct", "lipschitz-direct", "scarf", "restart", "descent", "inexact", "penalty"]),
)
def test_budgets_are_never_exceeded(seed, budget, method):
    model, counted = families.hard_trigonometric_vi(3, seed), []
    with pytest.MonkeyPatch.context() as patch:
        closed_form = type(gap_of(model))._closed_form
        patch.setattr(
            type(gap_of(model)),
            "_closed_form",
            lambda self, x, *rest: counted.append(x.size // 3) or closed_form(self, x, *rest),
        )
        result = eq.solve(model, method, max_evaluations=budget)
    assert result.evaluations <= budget
    assert sum(counted) == result.evaluations or method == "inexact"


def test_the_hard_family_passes_the_papers_gate():
    models = [families.hard_trigonometric_vi(5, seed) for seed in range(100)]
    comparison = eq.compare(models, ["lipschitz-direct"], gate=1e-3, max_evaluations=1000)
    assert (comparison.costs <= 1000).sum() >= 90
    assert all(record.lower_bound <= 0 for (result,) in comparison.results for record in result.trace)


@pytest.mark.parametrize("method", ["direct", "lipschitz-direct", "scarf", "restart"])
def test_agrees_with_ipopt(method):
    model = vi(lambda x: np.array([[2, 1], [-1, 2]]) @ x - [1.3, 1.9] + eq.sin(x) / 2, 2, lower=-1, upper=[2, 2.5])
    options = {"tol": 1e-3, "max_evaluations": 300} if method != "scarf" else {"tol": 1e-2}
    fast, slow = (eq.solve(model, method, subsolver=subsolver, **options) for subsolver in ("auto", "ipopt"))
    assert fast.solved and slow.solved
    assert fast.evaluations == slow.evaluations
    assert_allclose(fast.x, slow.x, atol=1e-8)


@pytest.mark.parametrize("method", ["direct", "lipschitz-direct", "restart"])
@pytest.mark.parametrize(("build", "answer"), [(on_disc, [0.989, 0.148]), (lambda: model_file("braess"), [2, 2, 2])])
def test_sets_other_than_boxes(method, build, answer):
    result = eq.solve(build(), method)
    assert result.solved
    assert_allclose(result.x, answer, atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"local_search": "gradient"}, {"local_search": None}, {"alpha": 0}])
def test_direct_solves_what_descent_cannot(options):
    model = vi(lambda x: [(x[0] - 1) ** 2 - 1.01, 0], 2, lower=[0, 5], upper=[3, 5], start=[0, 5])
    assert not eq.solve(model, "descent").solved
    result = eq.solve(model, "lipschitz-direct", **options)
    assert result.solved
    assert result.x[0] == pytest.approx(1 + 1.01**0.5, abs=1e-4)


def test_sdbox_expands_shrinks_and_is_cut_at_the_box():
    tried = []

    def function(x):
        tried.append(x[0])
        return (x[0] - 7) ** 2

    search = localsearch.sdbox(function, np.zeros(1), 49.0, np.ones(1), np.zeros(1), np.array([6.0]))
    assert [next(search)[0][0] for _ in range(3)] == [6, 6, 6]
    assert tried == [1, 2, 4, 6, 0, 3]


@given(seeds, strategies.integers(1, 4))
def test_simplicial_paths_end_beside_a_fixed_point(seed, n):
    target = np.random.default_rng(seed).dirichlet(np.ones(n + 1))
    assert np.abs(simplicial.completely_labelled(lambda x: target, n, 30 * n) - target).max() <= 1 / 30
    assert np.abs(simplicial.sandwich(lambda x: target[1:], np.full(n, 2.0), 0.1) - target[1:]).max() <= 0.1


def test_grids_are_refined_as_in_the_paper():
    model = families.trigonometric_ep(2, 0)
    scarf, restart = (
        [r.grid for r in eq.solve(model, method, max_iterations=3).trace if r.barycentre]
        for method in ("scarf", "restart")
    )
    assert_allclose([scarf, restart], [[1 / 20, 1 / 100, 1 / 500], [0.9, 0.45, 0.225]])
