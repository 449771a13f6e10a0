import io
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from problems import model_file
from pyomo.mpec import Complementarity, complements

import eqmodel as eq


def printed(model):
    model.pprint(stream := io.StringIO())
    return stream.getvalue()


def market():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=10, mutable=True)
    m.cost = pyo.Var(initialize=1)
    m.cost.fix()
    m.q = pyo.Var(["a", "b"], within=pyo.NonNegativeReals)
    m.price = pyo.Expression(expr=m.demand - m.q["a"] - m.q["b"])
    m.profit = pyo.Objective(["a", "b"], rule=lambda m, i: (m.price - m.cost) * m.q[i], sense=pyo.maximize)
    m.cap = pyo.Constraint(expr=m.q["a"] + m.q["b"] <= 4)
    m.permit = pyo.Constraint(expr=(0.5, m.q["a"], 1.5))
    m.unused = pyo.Constraint(expr=m.q["a"] == 0)
    m.unused.deactivate()
    return m, {
        "a": [m.q["a"], m.profit["a"], m.permit, m.unused],
        "b": {"variables": [m.q["b"]], "objective": m.profit["b"]},
    }


def test_a_game_and_its_way_back():
    m, players = market()
    before = printed(m)
    game = pickle.loads(pickle.dumps(eq.from_pyomo(m, players=players)))
    result = eq.solve(game)
    assert printed(m) == before
    assert_allclose(result.x, [1.5, 2.5])
    assert_allclose(eq.solve(game, parameters={"demand": 5, "cost": 2}).x, 1)
    for target in (m.clone(), m):
        result.load_into(target)
        assert_allclose([pyo.value(target.price), target.dual[target.cap], target.dual[target.permit]], [6, 2.5, 1])
    with pytest.raises(eq.ModelError, match="has no"):
        result.load_into(pyo.ConcreteModel())


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    ("relation", "slope"),
    [(lambda x: x <= 1, -4), (lambda x: x >= 5, 4), (lambda x: x == 1, -4), (lambda x: (4, x, 9), 2)],
)
def test_duals_are_the_objectives_slope_in_the_bound(sense, relation, slope):
    m = pyo.ConcreteModel()
    m.firm = pyo.Block()
    m.firm.x = pyo.Var()
    m.firm.goal = pyo.Objective(expr=int(sense) * (m.firm.x - 3) ** 2, sense=sense)
    m.firm.rule = pyo.Constraint(expr=relation(m.firm.x))
    result = eq.solve(eq.from_pyomo(m, players={"firm": m.firm}))
    result.load_into(m)
    assert m.firm.x.value == result["firm.x"]
    assert m.dual[m.firm.rule] == pytest.approx(int(sense) * slope)


FAULTS = {
    "m.extra = pyo.Var()": "No player owns 'extra'",
    "m.goal = pyo.Objective(expr=m.price)": "No player owns 'goal'",
    "m.q['a'].domain = pyo.RangeSet(0, 6, 2)": r"'q\[a\]' is neither an interval",
    "players['a'].append(m.q)": "given to both",
    "players['a'].append('q')": "not a Var",
    "players['a'].append(market()[0].q)": "another Pyomo model",
    "m.sos = pyo.SOSConstraint(var=m.q, sos=1)": "SOSConstraint 'sos'",
    "m.flag = pyo.BooleanVar(); m.logic = pyo.LogicalConstraint(expr=m.flag)": "LogicalConstraint 'logic'",
    "m.pair = Complementarity(expr=complements(m.q['a'] >= 0, m.price >= 0))": "Complementarity 'pair'",
    "m.kink = pyo.Constraint(expr=pyo.floor(m.price) <= 1)": "smooth",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_nothing_is_dropped(fault):
    m, players = market()
    exec(fault, globals(), {"m": m, "players": players})
    with pytest.raises(eq.ModelError, match=FAULTS[fault]):
        eq.from_pyomo(m, players=players)


def conditions(text):
    m = pyo.ConcreteModel()
    m.x, m.w = pyo.Var(), pyo.Var()
    scope = {"m": m, "x": m.x, "w": m.w, "between": pyo.inequality}
    for number, line in enumerate(text.split(";")):
        if "|" in line:
            m.add_component(
                f"c{number}", Complementarity(expr=complements(*(eval(side, {}, scope) for side in line.split("|"))))
            )
        elif "==" in line or "<=" in line:
            m.add_component(f"c{number}", pyo.Constraint(expr=eval(line.strip(), {}, scope)))
        else:
            exec(line.strip(), globals(), scope)
    return m


@pytest.mark.parametrize(
    ("text", "answer"),
    [
        ("x >= 0 | x + 1 >= 0; w >= 0 | w - 2 >= 0", [0, 2]),
        ("x + 1 >= 0 | 0 <= x; 2 <= 2 * w + x | w >= 0", [0, 1]),
        ("x <= 3 | x - 5 <= 0; w <= 3 | 1 - w >= 0", [3, 1]),
        ("between(0, x, 1) | x - 5; w + 5 | between(0, w, 1)", [1, 0]),
        ("x + w == 3 | x; w - 1 == x", [1, 2]),
        ("x >= 0 | w >= 0; w == x + 2; w.setlb(0)", [0, 2]),
        ("x + w >= 1 | x - w >= -9; w.fix(3)", [-2, 3]),
        ("x + w >= 1 | 2 * x - w >= 0; x - w == 4", [2.5, -1.5]),
        ("x >= 0 | w - 9 >= 0; w >= 0 | w - 3 * x >= 0; x.fix(1)", [1, 3]),
        ("w - 9 | x == 1; w - 3 * x >= 0 | w >= 0; x.setlb(1); x.setub(1)", [1, 3]),
        ("x >= -5 | x + 1 >= 0; w == 2; x.setlb(0)", [0, 2]),
        ("x + w == 3; x - w == 1", [2, 1]),
        ("x + w == 3; x - w == 1; x.setlb(1); w.setub(4)", [2, 1]),
        ("x + w == 3; 2 * x + 2 * w == 6; w.fix(1)", [2, 1]),
    ],
)
def test_complementarity_conditions(text, answer):
    m = conditions(text)
    before = printed(m)
    model = eq.from_pyomo(m)
    assert isinstance(model, eq.VariationalInequality)
    (result,) = eq.solve_all(model)
    assert printed(m) == before
    result.load_into(m)
    assert_allclose([m.x.value, m.w.value], answer, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x >= 0 | x + 1 >= 0", "not square"),
        ("x >= 0 | x + 1 >= 0; w <= 1", "no complement"),
        ("x >= 0 | x - 9 >= 0; w == 1; x.setub(5)", "bounds of 'x'"),
        ("x >= 0 | x + 1; w == 1", "two finite bounds"),
        ("x + w == 1; x == w; m.goal = pyo.Objective(expr=x)", "objective 'goal'"),
        ("x + w == 1", "players="),
    ],
)
def test_what_is_not_square_is_refused(text, message):
    with pytest.raises(eq.ModelError, match=message):
        eq.from_pyomo(conditions(text))


@pytest.mark.parametrize("name", ["river_basin", "arrow_debreu", "electricity", "braess"])
def test_the_kkt_model_has_the_same_solution(name):
    model = model_file(name)
    expected, result = eq.solve(model), eq.solve(eq.from_pyomo(model.to_pyomo("kkt")))
    for variable in model._variables:
        assert_allclose(result[variable], expected[variable], atol=1e-6)
    for handle in model._constraints:
        assert_allclose(result[f"multiplier.{handle}"], expected.multiplier(handle), atol=1e-6)


def limited_model():
    m = pyo.ConcreteModel()
    m.least = pyo.Param(initialize=np.int64(1), mutable=True)
    m.x = pyo.Var(within=pyo.NonNegativeReals, bounds=(m.least, None))
    return m


@pytest.mark.parametrize("as_condition", [False, True])
def test_a_domain_and_a_mutable_bound_both_hold(as_condition):
    m = limited_model()
    if as_condition:
        m.pair = Complementarity(expr=complements(m.x >= m.least, m.x + 5 >= 0))
    else:
        m.goal = pyo.Objective(expr=(m.x + 5) ** 2)
    model = eq.from_pyomo(m, players=None if as_condition else {"a": m})
    assert [eq.solve(model, parameters={"least": least}).x[0] for least in (1, -3)] == [1, 0]


def test_a_deactivated_block_is_ignored_whole():
    m = limited_model()
    m.goal, m.old = pyo.Objective(expr=m.x), pyo.Block()
    m.old.y = pyo.Var()
    m.old.goal, m.old.floor = pyo.Objective(expr=m.old.y), pyo.Constraint(expr=m.x >= 4)
    m.old.deactivate()
    assert list(eq.solve(eq.from_pyomo(m, players={"a": m})).x) == [1]
    with pytest.raises(eq.ModelError, match="'old', which is deactivated"):
        eq.from_pyomo(m, players={"a": [m.x, m.goal], "b": m.old})


def test_units_are_read_and_old_duals_are_cleared():
    pytest.importorskip("pint")
    m = limited_model()
    m.goal, m.cap = pyo.Objective(expr=(m.x - 5) ** 2), pyo.Constraint(expr=m.x <= 2 * pyo.units.MW)
    eq.solve(eq.from_pyomo(m, players={"a": m})).load_into(m)
    assert (m.x.value, m.dual[m.cap]) == pytest.approx((2, -6))
    m.cap.deactivate()
    eq.solve(eq.from_pyomo(m, players={"a": m})).load_into(m)
    assert m.cap not in m.dual


@pytest.mark.parametrize("is_bound", [True, False])
def test_a_limit_that_starts_infinite_can_be_set_later(is_bound):
    m = pyo.ConcreteModel()
    m.cap = pyo.Param([0, 1], initialize={0: float("inf"), 1: 4}, mutable=True)
    m.x = pyo.Var([0, 1], bounds=lambda m, i: (None, m.cap[i] if is_bound else None))
    m.limit = pyo.Constraint([] if is_bound else [0, 1], rule=lambda m, i: m.x[i] <= m.cap[i])
    m.goal = pyo.Objective(expr=sum((m.x[i] - 5) ** 2 for i in m.x))
    with pytest.warns(UserWarning, match=r"'cap\[0\]'"):
        game = eq.from_pyomo(m, players={"a": m})
    assert eq.solve(game).x == pytest.approx([5, 4])
    assert eq.solve(game, parameters={"cap": {0: 2}}).x == pytest.approx([2, 4])


def test_expr_if_is_refused_by_name():
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(), pyo.Param(initialize=2, mutable=True)
    m.goal = pyo.Objective(expr=(m.x - pyo.Expr_if(m.p >= 1, 3, 4)) ** 2)
    with pytest.raises(eq.ModelError, match="Expr_if"):
        eq.from_pyomo(m, players={"a": m})
