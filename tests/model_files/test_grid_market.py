"""The grid market against a linear program on distribution factors, and its reader on files as people write them."""

import csv
import pickle

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose
from problems import MODELS, model_scope
from scipy.optimize import linprog

import eqmodel as eq
from eqmodel._cli import main

FILE = MODELS / "grid_market.py"
# A triangle, an island of two buses, an isolated bus and a bus with nothing. The costs' second half is reactive.
CASE = """function mpc = made_up
% Données inventées, mpc.bus = [ 1 ];
mpc.version = '2';
mpc.baseMVA = 50;
mpc.bus = [
\t10\t3\t0\t0\t0;
\t20\t2\t40\t5\t0;
\t30\t1\t195.5\t20\t4.5;
\t41\t2\t0\t0\t0;
\t42\t1\t30\t0\t0;
\t50\t4\t99\t0\t0;
\t60\t1\t0\t0\t0;
];
mpc.gen = [
\t10\t0\t0\t0\t0\t1\t100\t1\t300\t0;
\t20\t0\t0\t0\t0\t1\t100\t1\t260\t20;
\t30\t0\t0\t0\t0\t1\t100\t0\t500\t0;
\t41\t0\t0\t0\t0\t1\t100\t1\tInf\t0;
\t50\t0\t0\t0\t0\t1\t100\t1\t100\t0;
];
mpc.branch = [
\t10\t20\t0.05\t0.1\t0\t0\t0\t0\t0\t0\t1;
\t30\t10\t0\t0.1\t0\t130\t0\t0\t1.25\t2\t1;
\t20\t30\t0\t0.2\t0\t400\t0\t0\t0\t0\t1;
\t10\t30\t0\t0.01\t0\t400\t0\t0\t0\t0\t0;
\t41\t42\t0\t0.1\t0\t0\t0\t0\t0\t0\t1;
\t30\t50\t0\t0.1\t0\t0\t0\t0\t0\t0\t1;
];
mpc.gencost = [
\t2\t0\t0\t2\t10\t7\t0\t0\t0\t0\t0\t0;
\t1\t0\t0\t4\t0\t0\t10\t150\t50\t950\t100\t2450;
\t2\t0\t0\t1\t0\t0\t0\t0\t0\t0\t0\t0;
\t2\t0\t0\t3\t0.5\t4\t0\t0\t0\t0\t0\t0;
\t2\t0\t0\t2\t1\t0\t0\t0\t0\t0\t0\t0;
{reactive}];
mpc.bus_name = {{
\t'50% [north]';
}};
""".format(reactive="\t2\t0\t0\t2\t900\t0\t0\t0\t0\t0\t0\t0;\n" * 5)


@pytest.fixture(scope="module")
def scope():
    return model_scope("grid_market")


def saved(folder, text, encoding="utf-8", newline="\n"):
    (path := folder / "case.m").write_text(text, encoding=encoding, newline=newline)
    return path


def triangle(susceptances, shift):
    """The prices, the cost and the shadow price. The variables are the two outputs and the second plant's cost."""
    ends = np.array([[1, -1, 0], [-1, 0, 1], [0, 1, -1]])
    weighted, load = np.array(susceptances)[:, None] * ends, np.array([0, 40, 200])
    factors = (weighted @ np.linalg.pinv(ends.T @ weighted))[1]
    circling = susceptances[1] * shift * (factors @ ends[1] - 1)
    rows = [[*-factors[:2], 0], [0, 15, -1], [0, 20, -1], [0, 30, -1]]
    limits = [130 - factors @ load + circling, 0, 50, 550]
    best = linprog([10, 0, 1], rows, limits, [[1, 1, 0]], [load.sum()], [(0, 300), (20, 260), (None, None)])
    shadow = -best.ineqlin.marginals[0]
    return best.eqlin.marginals[0] + shadow * factors, best.fun + 7, shadow


@pytest.mark.parametrize(
    ("convention", "susceptances", "shift"),
    [("powermodels", [400, 500, 250], 0), ("matpower", [500, 400, 250], np.radians(2))],
)
def test_prices_equal_a_linear_programs(scope, tmp_path, convention, susceptances, shift):
    model = scope["load"](saved(tmp_path, CASE), convention)
    tables = scope["result_tables"](model, eq.solve(model))
    prices, cost, shadow = triangle(susceptances, shift)
    found = tables["Prices by bus"].price.sort_index()
    assert found.index.tolist() == [10, 20, 30, 41, 42]
    assert_allclose(found, [*prices, 34, 34])
    assert tables["Totals"]["cost of generation"] == pytest.approx(cost + 0.5 * 30**2 + 4 * 30)
    assert shadow > 0 and tables["Congested lines"].index.tolist() == ["l2"]
    assert_allclose(tables["Congested lines"].loc["l2"], [30, 10, 130, -130, shadow])


def test_its_own_grid_costs_the_least_and_its_prices_are_marginal_costs(scope):
    """The dispatch is the least costly if it is so at its own marginal costs."""
    load, lines, offers = scope["LOAD"], scope["LINES"], scope["OFFERS"]
    result = eq.solve(pickle.loads(pickle.dumps(scope["model"])))
    output, at = result["plant.output"], np.eye(len(load))[load.index.get_indexer(offers.bus)].T
    start, end = (np.eye(len(load))[load.index.get_indexer(side)] for side in (lines.start, lines.end))
    weighted = lines.susceptance.to_numpy()[:, None] * (start - end)
    factors = (weighted @ np.linalg.pinv((start - end).T @ weighted))[lines.rating < np.inf]
    factors, rating = np.vstack([factors, -factors]), np.tile(lines.rating[lines.rating < np.inf], 2)
    slopes, limits = offers.linear + 2 * offers.quadratic * output, rating + factors @ load
    best = linprog(slopes, factors @ at, limits, [[1] * 4], [load.sum()], offers[["lower", "upper"]].to_numpy())
    assert (factors @ at @ output <= limits + 1e-7).all()
    assert slopes @ output == pytest.approx(best.fun)
    assert_allclose(result["market.price"], best.eqlin.marginals[0] + best.ineqlin.marginals @ factors)


SPELLINGS = {
    "commas": lambda text: text.replace("\n\t", "\n").replace("\t", ","),
    "no semicolons": lambda text: text.replace(";", ""),
    "rows on one line": lambda text: text.replace(";\n\t", "; ").replace("[\n", "[").replace(";\n]", "]"),
    "continued lines": lambda text: text.replace("\t100\t", " ... the base\n 100 "),
    "comments": lambda text: text.replace(";\n", "; % 1 2 ]; x = 3\n").replace(
        "mpc.gen =", "%{\nmpc.gen = [];\n%}\nmpc.gen ="
    ),
    "extra columns": lambda text: text.replace("\t1;", "\t1\t-360\tNaN;").replace(
        "0\t0\t0;\n\t41\t42", "0\t0\t0\t1\t2;\n\t41\t42"
    ),
    "exponents": lambda text: text.replace("195.5", "+1.955E+02").replace("\t0.5\t", "\t.5\t"),
    "version 1": lambda text: text.replace("mpc.", ""),
    "costs without padding": lambda text: text.replace("\t7\t0\t0\t0\t0\t0\t0;", "\t7;"),
    "an HVDC line that is off": lambda text: text + "mpc.dcline = [10 42 0 5 5];",
}


@pytest.mark.parametrize(
    ("change", "encoding"),
    [*((name, "utf-8") for name in SPELLINGS), *((None, name) for name in ("cp1252", "utf-16", "utf-8-sig"))],
)
def test_other_spellings_read_alike(scope, tmp_path, change, encoding):
    expected, text = scope["read_case"](saved(tmp_path, CASE)), SPELLINGS.get(change, str)(CASE)
    assert change is None or text != CASE
    found = scope["read_case"](saved(tmp_path, text, encoding, "\r\n"))
    assert all(ours.equals(theirs) for ours, theirs in zip(found, expected))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("195.5", "195,5", "line 8: a comma may be a decimal one"),
        ("195.5", "19x.5", "line 8: '19x.5' is not a number"),
        ("195.5", "NaN", "line 8: Pd is nan"),
        ("\t195.5", "", "line 8: this row of bus has 4 numbers, where 5"),
        ("\t60\t1", "\t42\t1", "line 12: bus 42 is given twice"),
        ("\t60\t1\t0", "\t60\t1\t8", "line 12: bus 60 has load, and no path to a plant"),
        ("];\nmpc.gen =", "mpc.gen =", r"line 5: bus has no closing \] by line 13"),
        (CASE[CASE.index("\t41\t42") :], "\t41\t4", "line 21: branch has no closing"),
        ("];\nmpc.gen =", "] / 1000;\nmpc.gen =", "line 13: '/ 1000;' follows the numbers"),
        ("\t260\t20", "\t10\t20", "line 16: no output lies between Pmin = 20 and Pmax = 10"),
        ("\t41\t42", "\t41\t43", "line 26: there is no bus 43"),
        ("\t0\t0.2\t", "\t0\t0\t", "line 24: this line has no reactance"),
        ("\t130\t", "\t-130\t", "line 23: rateA is -130"),
        ("\t2450", "\t1000", "line 31: the slopes of a piecewise-linear cost must not fall"),
        ("\t0.5\t", "\t-0.5\t", "line 33: a polynomial cost must be"),
        ("\t3\t0.5\t", "\t3\t", "line 33: this cost needs 7 finite numbers"),
        ("\t2\t0\t0\t1\t0\t0\t0\t0\t0\t0\t0\t0;\n", "", "line 30: gencost has 9 rows, and gen has 5"),
        ("= 50", "= 0", "line 4: baseMVA must be one positive number"),
        ("mpc.gencost", "mpc.other", "has no mpc.gencost"),
        ("mpc.version = '2';", "mpc.bus(:, PD) = mpc.bus(:, PD) / 1e3;", "line 3: this changes bus"),
        ("mpc.version = '2';", "mpc.dcline = [10 42 1];", "line 3: this model has no HVDC lines"),
    ],
)
def test_a_damaged_file_is_refused_by_its_line(scope, tmp_path, old, new, message):
    assert CASE.count(old) == 1
    with pytest.raises(eq.ModelError, match=message):
        scope["load"](saved(tmp_path, CASE.replace(old, new)))


def chain(count, rating):
    """Buses in a row, with a plant at 10 on the first, and a plant at 30 and a load of 100 on the last."""
    buses = "".join(f"{bus} 1 {100 * (bus == count)} 0 0\n" for bus in range(1, count + 1))
    lines = "".join(f"{bus} {bus + 1} 0 0.01 0 {rating * (bus == 20)} 0 0 0 0 1\n" for bus in range(1, count))
    plants = "".join(f"{bus} 0 0 0 0 1 100 1 200 0\n" for bus in (1, count))
    return (
        f"baseMVA = 100\nbus = [{buses}]\ngen = [{plants}]\nbranch = [{lines}]\ngencost = [2 0 0 2 10 0; 2 0 0 2 30 0]"
    )


def test_a_long_table_is_abridged_on_the_screen_and_whole_in_files(tmp_path, capsys):
    command = ["solve", str(FILE), "--data", str(saved(tmp_path, chain(50, 60))), "--output"]
    assert main([*command, str(tmp_path / "all.csv")]) == 0
    printed = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["l20", "20", "21", "60", "60", "20"] in printed
    assert [words[:4] for words in printed if words[:1] == ["..."]] == [["...", "30", "more", "rows;"]]
    assert [words[1] for words in printed if len(words) == 4 and words[0].isdigit()] == ["30"] * 10 + ["10"] * 10
    expected = {bus: pytest.approx(10 if bus <= 20 else 30) for bus in range(1, 51)}
    with open(tmp_path / "all.csv", encoding="utf-8") as file:
        assert {
            int(row["row"]): float(row["value"]) for row in csv.DictReader(file) if row["column"] == "price"
        } == expected
    assert main([*command, str(tmp_path / "all.xlsx")]) == 0
    rows = list(openpyxl.load_workbook(tmp_path / "all.xlsx")["Prices by bus"].values)
    assert rows[0][:2] == ("bus", "price") and dict(row[:2] for row in rows[1:]) == expected


@pytest.mark.parametrize("count", [1, 3])
def test_a_grid_without_limits_has_one_price(tmp_path, capsys, count):
    assert main(["solve", str(FILE), "--data", str(saved(tmp_path, chain(count, 0)))]) == 0
    printed = capsys.readouterr().out
    assert "Congested lines: none" in printed
    assert ["paid", "for", "demand", "1000"] in map(str.split, printed.splitlines())
