"""Each formula and step of the DIRECT paper, against the same written out again or worked by hand."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from problems import gap_of, vi
from test_global_methods import by_the_definitions

import eqmodel as eq
from eqmodel import families
from eqmodel._subsolvers.lipschitz import find_bound
from eqsolvers.gap import localsearch, simplicial
from eqsolvers.gap.direct import Direct, Merit
from eqsolvers.gap.partition import Partition
from eqsolvers.monitor import LimitReached, Monitor
from eqsolvers.protocols import GapValue

NONE = np.empty(0)


def formula_7(P, r, a, b):
    inverse, size = np.linalg.pinv(P), norm(P, 2)
    c = np.maximum(abs(a + inverse @ r), abs(b + inverse @ r))
    ends = [norm(P @ end + r) + size * norm(b - a) for end in (a, b)]
    return min(norm(r - P @ inverse @ r) + size * norm(c), *ends)


def by_section_3(a, b, alpha, P, Q, r, w, v, lower, upper):
    if Q.any():
        splits = [(0 * r, r), (r, 0 * r), (r / 2, r / 2)]
        L1 = min(formula_7(P, first, a, b) + formula_7(Q, second, lower, upper) for first, second in splits) + norm(w)
    else:
        L1 = formula_7(P, r, a, b) + norm(w)
    L2 = np.sqrt(np.maximum((upper - a) ** 2, (lower - b) ** 2).sum())
    LF, L3 = norm(P, 2) + max(w * v), norm(alpha * np.eye(len(r)) - P, 2) + max(w * v)
    if alpha == 0:
        return L1 + L2 * LF
    return min(L1 + L2 * LF + alpha * L2, L1 + L2 * L3, np.inf if Q.any() else L1 + L1 * L3 / alpha)


def bound_of(model, alpha, a, b, penalty=0.1):
    gap = gap_of(model, alpha=alpha, linearized=True)
    return find_bound(gap, gap.feasible.bounding_box(""), penalty)(np.atleast_2d(a), np.atleast_2d(b))


@pytest.mark.parametrize(
    "family", [families.affine_vi, families.trigonometric_vi, families.affine_ep, families.trigonometric_ep]
)
def test_the_closed_forms_are_those_of_section_3(family):
    for seed in range(8):
        model = family(2, seed)
        corners = np.random.default_rng(seed).uniform(model.data["lower"], model.data["upper"], (2, 6, 2))
        a, b = np.sort(corners, axis=0)
        for alpha in (0.0, 0.5, 20.0):
            expected = [by_section_3(*box, alpha, **model.data) for box in zip(a, b)]
            assert_allclose(bound_of(model, alpha, a, b), expected)


def scalar_ep(operator, lower, upper):
    model = eq.EquilibriumProblem()
    x = model.variable("x", lower=lower, upper=upper)
    y = model.deviation(x)
    model.bifunction(operator(x, y) * (y - x))
    return model


def test_the_bound_of_an_affine_ep_by_hand():
    # On [1, 2] in [-1, 3], M1, M2 and M3 are 6 + 6, 2 + 6 and 4 + 4. L2 = 3, LF = 3 and L3 = 2.
    model = scalar_ep(lambda x, y: 3 * x + 2 * y - 4, -1, 3)
    assert bound_of(model, 0.0, [1.0], [2.0]) == pytest.approx(8 + 3 * 3)
    assert bound_of(model, 1.0, [1.0], [2.0]) == pytest.approx(8 + 3 * 2)


def test_the_share_of_r_is_the_best_of_three():
    # On [1, 2] in [1, 2], only M3 puts both parts about 0: 1 + 1, where M1 and M2 are 4 + 4. L2 = 1 and LF = 2.
    assert bound_of(scalar_ep(lambda x, y: 2 * x + 2 * y - 6, 1, 2), 0.0, [1.0], [2.0]) == pytest.approx(2 + 2)
    # On [-1, 1] in [-1, 5] only M1 does: 2 + 6, where M2 is 6 + 10 and M3 is 4 + 8. L2 = 6.
    assert bound_of(scalar_ep(lambda x, y: 2 * x + 2 * y - 4, -1, 5), 0.0, [-1.0], [1.0]) == pytest.approx(8 + 6 * 2)


def test_interval_bounds_by_hand():
    # For x^3 on [0, 1] in [0, 100] with alpha = 2, L1 = 1 and L3 = 2, so Theorem 4 gives 2.
    assert bound_of(vi(lambda x: x**3, lower=0, upper=100), 2.0, [0.0], [1.0]) == pytest.approx(2)
    # The slope in x of exp(y) - exp(x) is at most e on [0, 1].
    model = eq.EquilibriumProblem()
    x = model.variable("x", lower=0, upper=2)
    model.bifunction(eq.exp(model.deviation(x)) - eq.exp(x))
    assert bound_of(model, 0.0, [0.0], [1.0]) == pytest.approx(np.e)


def test_the_bound_allows_for_a_linearized_set_that_moves():
    # Under x^2 <= 1 the operator -1 has y = (1 + x^2) / 2x, so the gap (1 - x^2) / 2x has the slope -50.5 at 0.1.
    model = vi(lambda x: 0 * x - 1, (), lambda x: [x**2 <= 1], lower=-9, upper=9)
    assert 50.5 <= bound_of(model, 0.0, [0.1], [0.11], penalty=1e9) < np.inf


class Recorded:
    """A gap function on a box that notes where it was evaluated."""

    is_box = True

    def __init__(self, function):
        self.function, self.points = function, []

    def evaluate(self, x):
        self.points.append(x)
        # Rounding the point keeps a tie a tie, however the point was reached.
        return GapValue(x, self.function(x.round(9)), x, NONE, NONE)

    def evaluate_many(self, points):
        return np.array([self.evaluate(point).gap for point in points])


LOWER, UPPER = np.array([-1.0, 0]), np.array([3.0, 2])


def valley(x):
    return abs(x[0] - 2.2) + 0.7 * abs(x[1] - 0.4) + np.sin(3 * x[0] - 6.6) ** 2


def mirrored(x):
    return round(abs(abs(x[0] - 1) - 1.1) + 0.7 * abs(x[1] - 0.4), 9)


def steepness(a, b):
    """A bound that differs from box to box, and tells the two corners apart."""
    return 2.5 + 0.3 * (b - a)[..., 0] + 0.1 * a[..., 1]


def by_the_direct_paper(gap, rounds, epsilon, eta=0.0, bound=None, in_cube=False):
    """Jones's division of the unit square, with boxes chosen by Definition 2 or 3."""
    width = UPPER - LOWER

    def box(centre, cuts):
        return SimpleNamespace(centre=centre, cuts=cuts, value=gap.evaluate(LOWER + width * centre).gap)

    boxes = [box(np.full(2, 0.5), np.zeros(2))]
    for _ in range(rounds):
        for each in boxes:
            half, x = 0.5 / 3**each.cuts, LOWER + width * each.centre
            each.radius = norm(np.sort(half))
            limit = bound(x - width * half, x + width * half) if bound else np.inf
            each.bound = limit if in_cube else limit * norm(width * half) / each.radius
        alive = [each for each in boxes if in_cube or each.value <= each.bound * each.radius]
        radii, values, bounds = np.array([[each.radius, each.value, each.bound] for each in alive]).T
        least = min(each.value for each in boxes)
        chosen = np.flatnonzero(by_the_definitions(radii, values, least - epsilon * max(least, eta), bounds))
        for parent in (alive[i] for i in (chosen if len(chosen) else [(values - bounds * radii).argmin()])):
            moves = [np.eye(2)[i] / 3 ** (parent.cuts[i] + 1) for i in np.flatnonzero(parent.cuts == min(parent.cuts))]
            pairs = [(move, [box(parent.centre + sign * move, None) for sign in (1, -1)]) for move in moves]
            for move, pair in sorted(pairs, key=lambda entry: min(child.value for child in entry[1])):
                pair[0].cuts = pair[1].cuts = parent.cuts = parent.cuts + (move > 0)
                boxes += pair


@pytest.mark.parametrize("function", [valley, mirrored])
@pytest.mark.parametrize(
    ("epsilon", "eta", "bound", "diagonal"),
    [
        (1e-4, 0.0, None, "model"),
        (3.0, 0.0, None, "model"),
        (1e-4, 1e-16, steepness, "model"),
        (0.1, 5.0, steepness, "model"),
        (1e-4, 1e-16, steepness, "unit-cube"),
    ],
)
def test_direct_samples_the_papers_points(function, epsilon, eta, bound, diagonal):
    if function is mirrored and bound:
        # Boxes of one size and value are divided together, which is Definition 3 where their bounds agree.
        def bound(a, b):
            return 2.5 + 0.3 * norm(b - a, axis=-1)

    actual, expected, monitor = Recorded(function), Recorded(function), Monitor(tol=-1, max_iterations=7)
    with pytest.raises(LimitReached):
        Direct(actual, LOWER, UPPER, monitor, bound, None, epsilon=epsilon, eta=eta, diagonal=diagonal).run()
    by_the_direct_paper(expected, 7, epsilon, eta, bound, diagonal == "unit-cube")
    assert_allclose(*(sorted(np.round(gap.points, 9).tolist()) for gap in (actual, expected)))
    assert monitor.records[-1].found_at == 1 + np.argmin([function(x.round(9)) for x in actual.points])


def test_the_least_lower_bound_is_divided_when_no_box_leads_under_its_own_bound():
    # The best third leads for L above 0.396, and its bound is 0.3. The best ninth leads below that, and has 18.
    partition = Partition(1, 0.02, lambda centres, halves: np.where(np.isclose(halves[:, 0], 1 / 6), 0.05, 1.0))
    partition.divide(np.array([0]), lambda points: np.array([0.05, 0.045]))
    partition.divide(np.array([0]), lambda points: np.array([0.001, 0.03]))
    assert partition.centres[partition.select(-1.0), 0] == pytest.approx([0.5 + 1 / 9])


def test_the_unit_cube_diagonal_drops_no_box_and_claims_no_lower_bound():
    # The gap is 3.2^2 / 2 at the centre, which a slope of 0.01 cannot bring to 0 anywhere.
    model = vi(lambda x: x - 8.2, lower=0, upper=10)
    assert "No box is left" in eq.solve(model, "lipschitz-direct", lipschitz=0.01).message
    result = eq.solve(model, "lipschitz-direct", lipschitz=0.01, diagonal="unit-cube")
    assert result.solved
    assert {record.lower_bound for record in result.trace} == {-np.inf}


def test_the_default_diagonal_gives_bound_20_in_the_models_units():
    corners = []
    model = vi(lambda x: x - 8.2, lower=0, upper=10)
    result = eq.solve(model, "lipschitz-direct", lipschitz=lambda a, b: corners.append((*a, *b)) or 9, max_iterations=0)
    assert corners == [(0, 10)]
    assert result.trace[0].lower_bound == pytest.approx(3.2**2 / 2 - 9 * 5)


def test_a_wrong_diagonal_is_named():
    model = vi(lambda x: x, lower=0, upper=1)
    with pytest.raises(ValueError, match="'model' or 'unit-cube'"):
        eq.solve(model, "lipschitz-direct", diagonal="cube")
    with pytest.raises(eq.ModelError, match="option of 'lipschitz-direct'"):
        eq.solve(model, "direct", diagonal="unit-cube")


def two_phases(budget, **options):
    """The points, and the records, of a search that never ends by itself."""
    gap, monitor = Recorded(lambda x: 1 + valley(x)), Monitor(max_evaluations=budget)
    with pytest.raises(LimitReached):
        Direct(gap, LOWER, UPPER, monitor, **options).run()
    return gap.points, monitor.records


def ends_of_partitioning(records):
    """For each turn of the partition, its number of boxes before and after its last round."""
    return [
        (before.boxes, last.boxes)
        for before, last, after in zip(records, records[1:], records[2:])
        if (last.phase, after.phase) == ("global", "local")
    ]


def test_five_sixths_of_a_small_budget_go_to_the_partition_and_the_best_centre_is_searched_first():
    points, records = two_phases(120)
    ((before, boxes),) = ends_of_partitioning(records)
    assert before < 100 <= boxes
    # SDBOX's first trial moves the first coordinate only.
    best = min(points[:boxes], key=valley)
    assert points[boxes][1] == best[1] and points[boxes][0] > best[0]


def test_the_partitions_share_doubles():
    (_, first), (before, second), *_ = ends_of_partitioning(two_phases(600, global_evaluations=40)[1])
    assert before < 2 * first <= second


def test_outside_the_set_the_merit_is_the_violation_over_the_penalty():
    # At x = 3 the only y near is 1, so the gap of the operator -10 is -22.
    gap = gap_of(vi(lambda x: 0 * x - 10, (), lambda x: [x <= 1]))
    assert gap.evaluate(np.array([3.0])).gap == pytest.approx(-22)
    assert Merit(gap, Monitor(), 0.5)(np.array([3.0])) == pytest.approx(2 / 0.5)


def sdbox_trials(function, sweeps, lower=-100.0):
    tried = []
    box = np.array([lower]), np.array([100.0])
    search = localsearch.sdbox(
        lambda x: tried.append(x[0]) or function(x[0]), np.zeros(1), function(0), np.ones(1), *box
    )
    return [next(search)[0][0] for _ in range(sweeps)], tried


def test_sdbox_by_hand():
    # It turns round, and doubles until the value rises again, although -8 is still better than the start.
    assert sdbox_trials(lambda x: abs(x + 5), 1) == ([-4], [1, -1, -2, -4, -8])
    assert sdbox_trials(lambda x: x, 1, lower=-3.0) == ([-3], [1, -1, -2, -3])
    # A decrease of 1e-7 * step is not sufficient for steps of 1 and 1/2.
    assert sdbox_trials(lambda x: -1e-7 * x, 2) == ([0, 0], [1, -1, -0.5, 0.5])


def test_the_gradient_search_by_hand():
    def search(value):
        box = np.array([-99.0]), np.array([99.0])
        steps = localsearch.gradient_descent(lambda x: x @ x + value - 1, lambda x: 2 * x, np.ones(1), value, *box)
        return [next(steps)[0][0] for _ in range(3)]

    # The first length is value / 4, and the secant's length 1/2 is then exact.
    assert search(1.0) == [0.5, 0, 0]
    # The lengths 2 and 1 lead to -3 and -1, which are no better.
    assert search(8.0) == [1, 1, 0]


@pytest.mark.parametrize("n", [1, 2, 3])
def test_scarfs_cell_is_completely_labelled(n):
    target, divisions = np.random.default_rng(n).dirichlet(np.ones(n + 1)), 4 * n

    def image(x):
        return 0.6 * target + 0.4 * np.roll(x, 1)

    centre = divisions * simplicial.completely_labelled(image, n, divisions)
    # The partial sums of a Kuhn cell's barycentre have the fractional parts 1 / (n + 1) to n / (n + 1).
    sums = centre.cumsum()[:-1]
    assert_allclose(np.sort(sums % 1), np.arange(1, n + 1) / (n + 1))
    corners = [np.floor(sums + (k + 0.5) / (n + 1)) for k in range(n + 1)]
    vertices = [np.diff(corner, prepend=0, append=divisions) / divisions for corner in corners]
    assert {np.where(x > 0, x - image(x), -1).argmax() for x in vertices} == set(range(n + 1))


def test_scarf_keeps_to_the_simplex_where_a_face_is_fixed():
    for target in np.eye(3):
        x = simplicial.completely_labelled(lambda x, target=target: target, 2, 8)
        assert x.min() > 0 and np.abs(x - target).max() < 1 / 8
    assert simplicial.completely_labelled(lambda x: x, 2, 8).min() > 0


def test_scarf_starts_on_10_n_divisions_and_ends_within_a_cell_of_the_solution():
    model = vi(lambda x: x - [0.3, 1.4, -0.5], 3, lower=-1, upper=2)
    (end,) = [record for record in eq.solve(model, "scarf", max_iterations=1).trace if record.barycentre]
    assert end.grid == 1 / 30
    assert np.abs(end.x - [0.3, 1.4, -0.5]).max() <= 3 * 3 / 30


def test_the_sandwich_by_hand():
    # The grid is the halves of odd numbers, so that 0 is a barycentre. The cell that holds 2.2 is [1.5, 2.5].
    below = []
    assert simplicial.sandwich(lambda x: np.array([2.2]), np.zeros(1), 1.0, lambda: below.append(1)) == [2]
    # -0.5 and 0.5 begin the path, and it must pass 1.5 below to reach that cell.
    assert len(below) == 3
    start = np.array([0.3, -0.2])
    assert_allclose(simplicial.sandwich(lambda x: start, start, 0.9), start)


def test_a_tie_in_the_ratio_test_goes_to_the_next_column():
    assert simplicial._leaving_row(np.array([[1.0, 5], [2, 4]]), np.array([1.0, 2])) == 1


@pytest.mark.parametrize("start", [None, [1.5, -0.5]])
def test_each_round_of_restart_begins_at_the_last_answer(start):
    matrix, offset = np.array([[1, 0.5], [-0.5, 1]]), np.array([1.3, 0.4])
    model = vi(lambda x: matrix @ x - offset, 2, lower=-1, upper=[2, 3])
    ends = [record.x for record in eq.solve(model, "restart", start=start, max_iterations=4).trace if record.barycentre]
    x = np.array(start or [0.5, 1])
    for end, grid in zip(ends, [0.9, 0.45, 0.225, 0.1125], strict=True):
        x = simplicial.sandwich(lambda x: np.clip(x - matrix @ x + offset, -1, [2, 3]), x, grid)
        assert_allclose(end, x)


@pytest.mark.parametrize("method", ["scarf", "restart"])
def test_the_simplicial_methods_evaluate_inside_the_box_only(method):
    # The root is undefined below 0, and the solution lies nearer to 0 than the first grid's size.
    result = eq.solve(
        vi(lambda x: eq.sqrt(x) + eq.sqrt(1 - x[::-1]) - 1.1, 2, lower=0, upper=1), method, max_iterations=2
    )
    assert result.iterations == 2
    assert all(record.x.min() >= 0 and record.x.max() <= 1 for record in result.trace)
