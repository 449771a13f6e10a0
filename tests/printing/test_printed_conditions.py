"""The printed KKT conditions are the compiled ones, and those that one derives by hand."""

import numpy as np
import pytest
from formulas import SMOOTH, by_entry, evaluated, random_expression
from hypothesis import given, settings
from problems import model_file, seeds

import eqmodel as eq
from eqmodel._compiler.compiling import compile_model
from eqmodel._compiler.kkt import System
from eqmodel._compiler.problem import Instance


def duopoly():
    game = eq.Game("duopoly")
    firms = game.players("firm", ["Ada", "Bo"])
    q = firms.variable("q", lower=0)
    firms.maximize((game.parameter("a", 17) - game.parameter("b", 1) * q.sum()) * q)
    return game, q, game.shared(q.sum() <= 4, name="cap", weights={"Bo": 2})


def lines(conditions):
    return [str(condition) for condition in conditions]


def random_game(random):
    game = eq.Game()
    first, second, market = map(game.player, ["first", "second", "market"])
    x, y, p = first.variable("x", 3, lower=-2), second.variable("y", 3, upper=2), market.variable("p", 3)
    vectors = [x, y, p, game.parameter("a", random.uniform(-1, 1, 3))]

    def anything():
        return random_expression(random, vectors, SMOOTH, steps=2)

    def convex_kink(u):
        return [0, abs(u - p).sum(), (u * p).max(), eq.cvar(u * p, 0.4), eq.norm(u - p)][random.integers(5)]

    first.minimize(anything().sum() + convex_kink(x))
    second.maximize(anything() @ y - convex_kink(y))
    market.operator(p, anything() + eq.maximum(x, y))
    first.subject_to(anything() >= x, name="own")
    second.subject_to(anything().sum() == 1, name="balance")
    game.shared(anything()[:2] <= 3, name="cap", weights={"second": 1.5})
    return game


def assert_true_at_a_random_point(model, random):
    system, conditions = System(Instance(compile_model(model))), model.conditions()
    problem = system.instance.problem
    z = system.join(random.uniform(0.1, 1, len(problem.x)), None)
    places = conditions._places
    z[places] = np.where(places < len(problem.x), z[places], random.uniform(0.1, 1, len(places)))
    # The unknowns of the user's own take their names from the model, and only those of kinks from the printer.
    values = {condition.name: float(z[place]) for condition, place in zip(conditions, places)}
    values |= by_entry([*problem.variables, *problem.constraints], z)
    values |= by_entry(problem.parameters.values(), system.instance.p)
    assert places[: problem.layout.size + problem.layout.rows].tolist() == [*range(len(problem.x) + len(problem.rows))]
    for condition, place, value in zip(conditions, places, system.values(z)[places]):
        assert evaluated(condition.function, values) == pytest.approx(value, rel=1e-8, abs=1e-8), condition
        sense = {(True, False): " >= 0", (False, True): " <= 0", (False, False): " == 0", (True, True): ""}
        bounds = bool(np.isfinite(system.lower[place])), bool(np.isfinite(system.upper[place]))
        assert str(condition).partition("  ⟂  ")[2].split("  (")[0] == condition.function + sense[bounds]


@given(seeds)
@settings(max_examples=40)
def test_the_text_has_the_value_of_the_compiled_conditions(seed):
    random = np.random.default_rng(seed)
    assert_true_at_a_random_point(random_game(random), random)


@pytest.mark.parametrize("name", ["cournot", "investor", "weak_pareto", "unit_disc", "logit_merger", "arrow_debreu"])
def test_so_it_has_for_model_files(name):
    assert_true_at_a_random_point(model_file(name), np.random.default_rng(0))


def test_a_duopoly_as_derived_by_hand():
    game, q, cap = duopoly()
    assert lines(game.conditions()) == [
        "0 <= firm.q[Ada]  ⟂  2*b*firm.q[Ada] + b*firm.q[Bo] - a + cap >= 0",
        "0 <= firm.q[Bo]  ⟂  b*firm.q[Ada] + 2*b*firm.q[Bo] - a + 2*cap >= 0",
        "0 <= cap  ⟂  4 - firm.q[Ada] - firm.q[Bo] >= 0",
    ]
    result = eq.solve(game)
    values = {"a": 17, "b": 1, "cap": result.multiplier(cap), "firm.q[Ada]": 4.0, "firm.q[Bo]": 0.0}
    assert result[q] == pytest.approx([4, 0], abs=1e-7)
    assert [evaluated(each.function, values) for each in game.conditions()] == pytest.approx([0, 5, 0], abs=1e-6)


def test_picking_by_object_and_by_name():
    game, q, cap = duopoly()
    for names, ways in {
        ("firm.q[Ada]", "firm.q[Bo]"): [q, "firm.q"],
        ("firm.q[Bo]",): [q["Bo"], "firm.q[Bo]", q[["Bo", "Bo"]]],
        ("cap",): [cap, "cap", cap.multiplier],
    }.items():
        assert [tuple(each.name for each in game.conditions(what)) for what in ways] == [names] * len(ways)
    assert [each.name for each in game.conditions()[::-2]] == ["cap", "firm.q[Ada]"]
    model = eq.Minimization()
    model.minimize((model.variable("x", index=[["a", "a, b"], ["b, c", "d"]]) ** 2).sum())
    assert model.conditions("x[a, b, d]")[0].function == "2*x['a, b', d]"


def test_what_has_no_condition_is_refused():
    game, q, _ = duopoly()
    _, foreign, foreign_cap = duopoly()
    for what, words in [
        ("firm.Q", "Did you mean 'firm.q'"),
        ("firm.q[Cy]", r"written like 'firm.q\[Ada\]'"),
        ("a", "is a parameter"),
        (q.sum(), r"firm.q\[Ada\] \+ firm.q\[Bo\] is not a variable"),
        (foreign, "not a variable or a constraint of 'duopoly'"),
        (foreign_cap, "not a variable or a constraint of 'duopoly'"),
    ]:
        with pytest.raises(eq.ModelError, match=words):
            game.conditions(what)
    with pytest.raises(TypeError, match="not Relation"):
        game.conditions(q <= 1)
    model = eq.Minimization()
    model.maximize(abs(model.variable("x", lower=-1, upper=1)))
    with pytest.raises(eq.ModelError, match="nonconvex"):
        model.conditions()


def test_names_of_ours_stay_apart_from_the_users():
    model = eq.Minimization()
    x = model.variable("kink")
    model.minimize(abs(x))
    model.subject_to(x >= 1, name="kink")
    assert lines(model.conditions("kink")) == [
        "kink free  ⟂  kink_weight[0] - multiplier(kink) - kink_weight[1] == 0",
        "0 <= kink_weight[0]  ⟂  kink_[0] - kink >= 0",
        "0 <= kink_weight[1]  ⟂  kink + kink_[0] >= 0",
        "kink_[0] free  ⟂  1 - kink_weight[0] - kink_weight[1] == 0  (it stands for abs(kink))",
    ]


def test_no_name_reads_as_arithmetic():
    model = eq.Minimization()
    x = model.variable("net trade")
    model.minimize((x - model.parameter("1", 3)) ** 2)
    model.subject_to(x <= 1, name="2030")
    model.subject_to(x <= 2, name="cap - EU")
    conditions = model.conditions()
    assert conditions[0].function == "2*'net trade' - 2*'1' + multiplier('2030') + multiplier('cap - EU')"
    assert [each.name for each in conditions] == ["net trade", "2030", "cap - EU"]


def test_an_implicit_price_is_anticipated():
    game = eq.Game()
    firm = game.player("firm")
    q, price = firm.variable("q", lower=0), game.implicit("price")
    game.define(price, 2 * price == 12 - q)
    firm.maximize(price * q)
    game.shared(price >= 4, name="floor")
    assert lines(game.conditions()) == [
        "0 <= firm.q  ⟂  definition[price, firm] - price >= 0",
        "price free  ⟂  2*definition[price, firm] - firm.q - floor == 0  (as firm anticipates it)",
        "the definition of price:  firm.q + 2*price - 12 == 0",
        "0 <= floor  ⟂  price - 4 >= 0",
    ]
    assert lines(game.conditions(price)) == lines(game.conditions()[1:3])


def test_equations_stay_unpaired_even_if_one_is_implied():
    model = eq.VariationalInequality()
    x, numeraire = model.variable("x"), model.variable("numeraire", lower=1, upper=1)
    model.equation(x == 2 * numeraire, name="first")
    model.equation(x**2 == 4, name="second")
    assert lines(model.conditions(x)) == ["first:  x - 2*numeraire == 0", "second:  x**2 - 4 == 0"]
    assert lines(model.conditions("second")) == ["second:  x**2 - 4 == 0"]


def test_a_leaders_variable_is_given_to_its_followers():
    game = eq.Game()
    state, firm = game.leader("state"), game.player("firm")
    tax = state.variable("tax", lower=0)
    q = firm.variable("q", lower=0, upper=9 - tax)
    firm.maximize((10 - q - tax) * q)
    state.maximize(tax * q)
    assert lines(game.conditions()) == ["0 <= firm.q <= 9 - state.tax  ⟂  2*firm.q + state.tax - 10"]
    with pytest.raises(eq.ModelError, match="belongs to the leader 'state'"):
        game.conditions(tax)


def test_the_list_is_abridged_and_its_entries_are_not():
    conditions = model_file("large_cournot").conditions()
    assert len(conditions) == 1000 and len(str(conditions).splitlines()) < 25
    assert "..." in repr(conditions[500]) and str(conditions[500]).count("firm.output[") == 1001
