"""Whole models as text and as LaTeX, in which users' names stay text."""

import re
import shutil
import subprocess

import numpy as np
import pyomo.environ as pyo
import pytest
from formulas import KINKED, SMOOTH
from problems import model_file

import eqmodel as eq
from eqmodel._language.printing.latex import Latex

FILES = ["river_basin", "stackelberg", "investor", "weak_pareto", "unit_disc", "transport", "large_cournot"]
FILES += ["fixed_point", "saddle_point", "inverse_optimization", "bimatrix"]
HOSTILE = "a_b $5 100% \\input{x} }{ & # ~ ^ <b>|`--'' \n\x1b[2J São Łódź ąþ λ 中"


def hostile_game():
    game = eq.Game(HOSTILE)
    firms = game.players(HOSTILE, [HOSTILE, "_"])
    q = firms.variable(HOSTILE, lower=0)
    firms.maximize(game.parameter(HOSTILE, 1e20) * q - q**2)
    game.shared(q <= 1, name=HOSTILE + "_", weights={"_": 2})
    return game


def squeezed(thing):
    return [" ".join(line.split()) for line in str(thing).splitlines() if line]


def test_each_player_has_its_own_entries():
    game = eq.Game("power")
    firms, market, state = game.players("firm", ["Ada", "Bo"]), game.player("market"), game.leader("state")
    owner = {"coal": "Bo", "wind": "Ada", "gas": "Bo"}
    q = firms.variable("q", index=list(owner), owner=owner, lower=0, upper=[game.parameter("size", 3), 1, None])
    price, tax = market.variable("price", lower=0), state.variable("tax")
    firms.maximize(((price - tax) * q).groupby(owner).sum())
    firms.subject_to(q.groupby(owner).sum() <= 5, name="limit")
    market.operator(price, q.sum() >= 10 - price)
    state.complements(tax, price >= 1, name="relief")
    game.shared(q["coal"] <= q["wind"], name="quota", weights={"Bo": 2})
    assert squeezed(game) == [
        "Game 'power': 5 variables, 3 constraints",
        "player firm[Ada]",
        "maximize firm.q[wind]*(market.price - state.tax)",
        "over 0 <= firm.q[wind] <= 1",
        "subject to firm.limit[Ada]: firm.q[wind] <= 5",
        "player firm[Bo]",
        "maximize firm.q[coal]*(market.price - state.tax) + firm.q[gas]*(market.price - state.tax)",
        "over 0 <= firm.q[coal] <= size",
        "0 <= firm.q[gas]",
        "subject to firm.limit[Bo]: firm.q[coal] + firm.q[gas] <= 5",
        "player market",
        "operator 0 <= market.price ⟂ firm.q[coal] + firm.q[wind] + firm.q[gas] + market.price - 10 >= 0",
        "leader state",
        "(no objective or operator yet)",
        "over state.tax free",
        "complements state.relief: 0 <= state.tax ⟂ market.price - 1 >= 0",
        "shared constraints",
        "subject to quota: firm.q[coal] <= firm.q[wind]",
        "with weight 2 for firm[Bo]",
        "parameters",
        "given size = 3",
    ]
    assert squeezed(firms) + squeezed(market) + squeezed(state) == squeezed(game)[1:16]


def test_an_operator_is_not_complementary_to_what_a_constraint_binds():
    model = eq.VariationalInequality()
    x, y = model.variable("x"), model.variable("y", lower=0)
    model.operator(x, x - 3)
    model.operator(y, y - x)
    model.subject_to(x <= 1, name="cap")
    assert squeezed(model)[1:] == [
        "operator for x: x - 3",
        "0 <= y ⟂ y - x >= 0",
        "over x free",
        "subject to cap: x <= 1",
    ]
    point = eq.FixedPoint()
    point.map(share := point.variable("share", 2, within=eq.Simplex()), share[::-1])
    assert "⟂" not in str(point) and r"\perp" not in point.to_latex()


@pytest.mark.parametrize("through_a_price", [False, True])
def test_so_it_is_not_under_a_shared_constraint(through_a_price):
    game = eq.Game()
    market = game.player("market")
    market.operator(q := market.variable("q"), q - 3)
    game.define(price := game.implicit("price"), price == 5 - q)
    assert "⟂" in str(game)
    game.shared(price >= 4 if through_a_price else q <= 1)
    assert "⟂" not in str(game) + str(market)


@pytest.mark.parametrize(("lower", "upper"), [(1000000.1, 1000000.4), (1, 1 + 2**-52)])
def test_bounds_that_differ_print_apart(lower, upper):
    model = eq.Minimization()
    model.variable("x", lower=lower, upper=upper)
    assert squeezed(model)[-1] == f"over {lower} <= x <= {upper}"


@pytest.mark.parametrize(("count", "is_abridged"), [(6, False), (30, True)])
def test_an_abridged_model_says_how_to_see_the_rest(count, is_abridged):
    game = eq.Game()
    firms = game.players("firm", count)
    q = firms.variable("q", lower=0)
    firms.maximize((9 - q.sum() - game.parameter("cost", np.ones(count))) * q)
    assert ("..." in str(game)) == ("to_text(full=True)" in str(game)) == is_abridged
    assert "abridged" not in game.to_text(full=True) + game.to_latex()


def test_an_empty_model_and_one_from_pyomo():
    assert str(eq.Game("new")) == "Game 'new': 0 variables, 0 constraints"
    source = pyo.ConcreteModel()
    source.x = pyo.Var([1, 2], bounds=(0, None))
    source.cost = pyo.Objective(expr=pyo.exp(source.x[1]) - source.x[2])
    source.cap = pyo.Constraint(expr=source.x[1] + source.x[2] <= 3)
    lines = squeezed(eq.from_pyomo(source, players={"a": [source.x, source.cost, source.cap]}))
    assert "minimize exp(a.x[1]) - a.x[2]" in lines and "subject to a.cap: a.x[1] + a.x[2] - 3 <= 0" in lines


def test_a_large_model_fits_on_a_screen_unless_it_is_wanted_in_full():
    game = eq.Game()
    firms = game.players("firm", 30)
    q = firms.variable("q", 20, lower=0)
    firms.minimize((q**2).sum(1))
    assert len(squeezed(game)) < 25 and "... 27 more" in squeezed(game) and "0 <= firm.q[29, 19]" in squeezed(game)
    assert game.to_text(full=True).count("0 <= firm.q[") == 600 and "..." not in game.to_text(full=True)


def test_strategy_sets_take_one_line():
    size = eq.Minimization().parameter("size", [1, 2])
    assert repr(eq.Simplex(size.sum())) == "Simplex(total=size[0] + size[1], axis=None)"
    assert repr(eq.Polyhedron(np.eye(2), size)) == "Polyhedron(A=<ndarray of shape (2, 2)>, b=size)"


def test_names_stay_text():
    game = hostile_game()
    for text in (str(game), str(game.conditions()), repr(game[HOSTILE + "_"])):
        assert HOSTILE.replace("\n", r"\n").replace("\x1b", r"\x1b") in text and "\x1b" not in text
    for typeset in (game._repr_latex_(), game.conditions()._repr_latex_(), game[HOSTILE + "_"]._repr_latex_()):
        inner = typeset.removeprefix("$$").removesuffix("$$")
        assert r"\input" not in inner and "中" in inner and not re.search(r"(?<!\\)[$%#]", inner)
        # MathJax would show a command inside \text as it is typed.
        assert not re.search(r"\\text\{[^}]*\\", inner)
    assert Latex(for_paper=True).words("é_中") == r"\text{\'{e}}{\_}\text{[U+4E2D]}"


def test_formulas_are_typeset_as_mathematics():
    x = eq.Minimization().variable("x", index=["Ada", "Bo"])
    formula = 2e-9 * abs(x["Ada"]) / eq.sqrt(x["Bo"] + 1) - eq.log(x["Bo"]) ** 3
    assert formula._repr_latex_().strip("$") == (
        r"\frac{2 \times 10^{-9}\,\lvert x_{\text{Ada}} \rvert}{\sqrt{x_{\text{Bo}} + 1}} - \log(x_{\text{Bo}})^{3}"
    )
    a, b = x["Ada"], x["Bo"]
    assert "(" not in ((a - b) / (a + 1 / b)).to_latex() and ((a - b) ** 2 / (a * (b + 1))).to_latex().count("(") == 2


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles(tmp_path):
    models = [hostile_game(), *map(model_file, FILES)]
    parts = [thing.to_latex() for model in models for thing in (model, model.conditions())]
    model = eq.Minimization()
    x, y = model.variable("x", 3), model.variable("long_name", 3)
    made = [operation(x, y) for operation in SMOOTH + KINKED] + [(1e20 * x) ** y, np.array([-1e30, 0, 1]) ** x]
    parts += [each._repr_latex_() for each in [*made, x >= y]]
    parts += [f"\\[{each.to_latex()}\\]" for each in (x >= np.cbrt(y), models[0][HOSTILE + "_"])]
    parts.append(f"\\[{(2 * models[0][f'{HOSTILE}.{HOSTILE}']).to_latex()}\\]")
    preamble = r"\documentclass{article}\usepackage{amsmath}\allowdisplaybreaks\begin{document}"
    (tmp_path / "paper.tex").write_text("\n".join([preamble, *parts, r"\end{document}"]), encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", timeout=120)
    assert run.returncode == 0, run.stdout[-2000:]
    assert "Missing character" not in (tmp_path / "paper.log").read_text(errors="replace")


def test_a_flow_within_routes_is_not_paired_with_its_bound():
    """Both links carry flow at a cost of 32.5, so no cost is complementary to its flow."""
    model = eq.VariationalInequality()
    flow = model.variable("f", 2, within=eq.Routes(["a", "a"], ["b", "b"], {("a", "b"): 100}))
    model.operator(flow, [30, 10] + [0.1, 0.3] * flow)
    assert "for f[0]:" in str(model) and "⟂" not in str(model) and "perp" not in model.to_latex()
