"""Markets on a grid that is typed with a variable for each flow, and with Ohm's law as an equality."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array

import eqmodel as eq
from eqsolvers.linear.certificates import certifies, sharpened

BUSES = 70


class Mesh:
    """A ring with chords, whose susceptances span four decades. The plants could serve twice the load."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        tails = np.append(np.arange(BUSES), random.integers(BUSES, size=BUSES // 2))
        heads = (tails + np.append(np.ones(BUSES, dtype=int), random.integers(2, 9, BUSES // 2))) % BUSES
        self.ends, self.susceptances = (
            np.eye(BUSES)[tails] - np.eye(BUSES)[heads],
            10 ** random.uniform(1, 5, len(tails)),
        )
        self.loads, self.costs = random.uniform(10, 30, BUSES), random.uniform(5, 70, BUSES)
        self.sizes, self.rating = np.where(np.arange(BUSES) % 5, 0, 200.0), 120.0

    def by_highs(self, most_load=False):
        """The least cost, or the largest multiple of the load that can be served."""
        flows = self.susceptances[:, None] * self.ends
        lines = np.pad(np.vstack([flows, -flows]), ((0, 0), (BUSES, 1)))
        balances = np.column_stack([np.eye(BUSES), -self.ends.T @ flows, -self.loads])
        bounds = [(0, size) for size in self.sizes] + [(0, 0)] + [(None, None)] * (BUSES - 1)
        costs = -np.eye(2 * BUSES + 1)[-1] if most_load else np.pad(self.costs, (0, BUSES + 1))
        rows = lines, np.full(len(lines), self.rating), balances, np.zeros(BUSES)
        return abs(linprog(costs, *rows, [*bounds, (0, None) if most_load else (1, 1)]).fun)

    def market(self, angle_unit=1.0, by_reactance=False):
        game = eq.Game()
        plants, grid, market = map(game.player, ["plants", "grid", "market"])
        made, price = plants.variable("made", BUSES, lower=0, upper=self.sizes), market.variable("price", BUSES)
        angle = grid.variable("angle", BUSES)
        flow = grid.variable("flow", len(self.ends), lower=-self.rating, upper=self.rating)
        drop = angle_unit * self.ends @ angle
        grid.subject_to(flow / self.susceptances == drop if by_reactance else flow == self.susceptances * drop)
        grid.subject_to(angle[0] == 0)
        grid.minimize(price @ (self.ends.T @ flow))
        plants.maximize((price - self.costs) @ made)
        market.operator(price, made - self.ends.T @ flow == game.parameter("scale", 1.0) * self.loads)
        return game, self.costs @ made


@pytest.mark.parametrize("seed", range(3))
def test_neither_the_angles_unit_nor_the_form_of_the_law_slows_the_solve(seed):
    mesh, iterations = Mesh(seed), []
    for form in [(1e-4, False), (1.0, False), (1e4, False), (1.0, True), (1e4, True)]:
        game, cost = mesh.market(*form)
        result = eq.solve(game, max_iterations=100)
        assert result.solved and result[cost] == pytest.approx(mesh.by_highs(), rel=1e-7)
        iterations.append(result.iterations)
    assert max(iterations) <= min(iterations) + 3


@pytest.mark.filterwarnings("ignore::eqmodel.SolveWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_load_that_the_lines_cannot_carry_is_proved_so_without_pivoting(seed):
    mesh = Mesh(seed)
    game, most = mesh.market()[0], mesh.by_highs(most_load=True)
    assert 1.01 * most * mesh.loads.sum() < mesh.sizes.sum()
    assert eq.solve(game, parameters={"scale": 0.999 * most}).solved
    result = eq.solve(game, parameters={"scale": 1.01 * most}, max_iterations=300)
    assert result.status == "not_equilibrium" and "lemke" not in {record.stage for record in result.trace}
    assert result.message.startswith("No equilibrium exists: the markets cannot clear")
    assert result.message.count("excess demand") == 1


@pytest.mark.parametrize(("slope", "is_conflict"), [(1.0, True), (1 + 1e-12, False)])
def test_weights_are_sharpened_into_a_proof_only_where_there_is_one(slope, is_conflict):
    """x + y <= 0 and x + slope * y >= 1 meet far away, unless they are parallel."""
    matrix, box = csr_array([[1.0, 1.0], [-1.0, -slope]]), (np.full(2, -np.inf), np.full(2, np.inf))
    tries = sharpened(np.array([1.0, 1 + 1e-10]), matrix, *box)
    first, *later = (certifies(weights, matrix, np.array([0.0, -1.0]), np.zeros(2), *box) for weights in tries)
    assert not first and any(later) == is_conflict
