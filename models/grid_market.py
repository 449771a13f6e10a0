"""Nodal prices on a DC power grid. Plants take prices as given, and the grid operator moves power to where it is dear.

The small grid below is made up. For a case in MATPOWER's format, such as one from Power Grid Lib:

    eqmodel solve models/grid_market.py --data path/to/case.m --set demand=1.05 --output prices.xlsx

Power is in MW and angles are in radians. A bus takes Pd + Gs. Lines have no losses and are limited by rateA alone,
so limits on angles are not imposed. A line's flow follows one of two conventions:

    "powermodels"   baseMVA x / (r^2 + x^2) (angle at its start - angle at its end), without taps or phase shifts
    "matpower"      baseMVA / (x tap) (angle at its start - angle at its end - phase shift)
"""

import re
from pathlib import Path
from statistics import mode

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import eqmodel as eq

CONVENTION = "powermodels"

LOAD = pd.Series({"Hill": 0.0, "Mill": 120, "Port": 60, "Town": 320, "Vale": 100}).rename_axis("bus")
# A flow is susceptance * (angle at the start - angle at the end - shift), and may go either way up to the rating.
LINES = pd.DataFrame(
    [
        ("Hill", "Mill", 1000, 0, 400),
        ("Hill", "Vale", 800, 0, 150),
        ("Mill", "Town", 1250, 0, np.inf),
        ("Vale", "Town", 500, 0, 200),
        ("Port", "Town", 2000, 0, 110),
        ("Port", "Mill", 400, 0, 200),
    ],
    pd.Index(["l1", "l2", "l3", "l4", "l5", "l6"], name="line"),
    ["start", "end", "susceptance", "shift", "rating"],
)
# An offer of q MW costs constant + linear q + quadratic q^2 an hour. A plant with rising steps makes several.
OFFER_COLUMNS = ["plant", "bus", "lower", "upper", "constant", "linear", "quadratic"]
OFFERS = pd.DataFrame(
    [
        ("dam", "Hill", 0, 500, 0, 8, 0.01),
        ("coal", "Port", 40, 120, 300, 22, 0),
        ("coal", "Port", 0, 130, 0, 27, 0),
        ("gas", "Town", 0, 250, 0, 45, 0.05),
    ],
    pd.Index(["dam 1", "coal 1", "coal 2", "gas 1"], name="offer"),
    OFFER_COLUMNS,
)


def build(load, lines, offers, name="grid market"):
    """`load` is a Series by bus. `lines` and `offers` are tables like those above."""
    buses, game = load.index, eq.Game(name)
    market, grid = game.player("market"), game.player("grid")
    price = market.variable("price", index=buses)

    # Only differences of angles matter, so the first bus of each island is held at 0.
    swing = pd.Series(np.where(islands(buses, lines).duplicated(), np.inf, 0.0), buses)
    angle = grid.variable("angle", index=buses, lower=-swing, upper=swing)
    flow = lines.susceptance * (angle.sel(bus=lines.start) - angle.sel(bus=lines.end) - lines["shift"])
    imports = 0 * angle
    if len(lines):
        imports = flow.groupby(lines.end, index=buses).sum() - flow.groupby(lines.start, index=buses).sum()
    grid.maximize((price * imports).sum())
    rating, limits = lines.rating[lines.rating < np.inf], []
    if len(rating):
        limits.append(grid.subject_to(flow.sel(line=rating.index) <= rating, name="forward"))
        limits.append(grid.subject_to(flow.sel(line=rating.index) >= -rating, name="backward"))

    plants = game.players("plant", index=offers.plant.unique())
    output = plants.variable("output", index=offers.index, owner=offers.plant, lower=offers.lower, upper=offers.upper)
    cost = offers.constant + offers.linear * output + offers.quadratic * output**2
    plants.maximize((price.sel(bus=offers.bus) * output - cost).groupby(offers.plant).sum())

    demand = game.parameter("demand", 1.0) * load
    market.operator(price, output.groupby(offers.bus, index=buses).sum() + imports == demand)
    game.data = {"lines": lines, "offers": offers, "flow": flow, "limits": limits, "cost": cost, "demand": demand}
    return game


def islands(buses, lines):
    """The number of each bus's island."""
    joining = lines[lines.susceptance != 0]
    ends = buses.get_indexer(joining.start), buses.get_indexer(joining.end)
    links = coo_array((np.ones(len(joining)), ends), (len(buses), len(buses)))
    return pd.Series(connected_components(links, directed=False)[1], buses)


def result_tables(model, result):
    """What `eqmodel solve` prints. A line's shadow price is the cost that one more MW of its rating would save."""
    data, offers = model.data, model.data["offers"]
    output, price, demand = (result.table(what) for what in ("plant.output", "market.price", data["demand"]))
    made = output.groupby(offers.bus).sum().reindex(price.index, fill_value=0.0)
    buses = pd.DataFrame({"price": price, "demand": demand, "generation": made})

    lines = data["lines"][["start", "end", "rating"]].assign(flow=result.table(data["flow"]))
    lines["shadow price"] = sum(map(result.table, data["limits"]))
    congested = lines[lines.flow.abs() >= (1 - 1e-7) * lines.rating]
    totals = {
        "demand": demand.sum(),
        "cost of generation": result[data["cost"]].sum(),
        "paid for demand": price @ demand,
        "congestion rent": price @ (demand - made),
    }
    return {
        "Totals": pd.Series(totals, name="in an hour"),
        "Output by plant": output.groupby([offers.plant, offers.bus]).sum().sort_values(ascending=False).rename("MW"),
        "Prices by bus": buses.sort_values("price", ascending=False, kind="stable"),
        "Congested lines": congested.sort_values("shadow price", ascending=False, kind="stable"),
    }


# The rest reads MATPOWER's files. These are the first columns of its tables, and "_" marks one that is not used.
COLUMNS = {
    "bus": "bus type Pd _ Gs",
    "gen": "bus _ _ _ _ _ _ status Pmax Pmin",
    "branch": "fbus tbus r x _ rateA _ _ ratio angle status",
    "dcline": "_ _ status",
}
MAY_BE_INFINITE = {"Pmax", "Pmin", "rateA"}
ISOLATED, PIECEWISE_LINEAR, POLYNOMIAL = 4, 1, 2
NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|nan)", re.IGNORECASE)
ASSIGNMENT = re.compile(
    r"(?:^|[;,])\s*(?:\w+\.)?(baseMVA|bus|gen|branch|gencost|dcline|storage|switch)\s*(\(.*?\)\s*)?=(?!=)\s*"
)


class CaseFile:
    """The numbers of a MATPOWER case. The file is read as data, and no MATLAB in it is run."""

    def __init__(self, path):
        self.path = path
        # For each table, its rows as pairs of a line number and a list of numbers.
        self.rows: dict[str, list] = {}
        lines = self._code()
        for number, line in lines:
            while found := ASSIGNMENT.search(line):
                name, line = found[1], line[found.end() :]
                if found[2] or name in self.rows:
                    raise self.fault(number, f"this changes {name}. Run the file in MATLAB, and save it with savecase")
                if name == "baseMVA":
                    self.rows[name] = [(number, self._numbers(number, line.partition(";")[0].strip("[], \t")))]
                else:
                    self.rows[name], number, line = self._matrix(name, number, line, lines)
        for name in ("bus", "gen", "branch", "gencost", "baseMVA"):
            if name not in self.rows:
                raise eq.ModelError(
                    f"{path} has no mpc.{name}. It may be truncated, or not a MATPOWER case with costs."
                )

    def fault(self, line, problem):
        return eq.ModelError(f"{self.path}, line {line}: {problem}.")

    def _code(self):
        """The numbered lines, without comments, and with those that end in ... joined to the next."""
        try:
            text = eq.read_text(self.path)
        except eq.ModelError:
            # Only comments and names have other letters than ASCII's, so their code page does not matter.
            text = eq.read_text(self.path, encoding="latin-1")
        depth, begun = 0, ""
        for number, line in enumerate(text.split("\n"), 1):
            depth = max(depth + (line.strip() == "%{") - (line.strip() == "%}"), 0)
            code, goes_on, _ = re.sub(r"[%#].*", "", "" if depth else line).partition("...")
            if goes_on:
                begun += code + " "
            else:
                yield number, begun + code
                begun = ""

    def _matrix(self, name, first, line, lines):
        """The rows from [ to ], and then the number and the rest of the line that closes them."""
        if not line.startswith("["):
            raise self.fault(first, f"{name} must be written as numbers between [ and ]")
        rows, number, line = [], first, line[1:]
        while "=" not in line.partition("]")[0]:
            inside, closed, rest = line.partition("]")
            rows += [(number, self._numbers(number, row)) for row in inside.split(";") if row.strip()]
            if closed and not re.match(r"\s*([;,]|$)", rest):
                raise self.fault(number, f"{rest.strip()!r} follows the numbers of {name}. Write them out in full")
            if closed:
                return rows, number, rest
            number, line = next(lines, (number, "="))
        raise self.fault(first, f"{name} has no closing ] by line {number}. The file may be truncated")

    def _numbers(self, line, text):
        if re.search(r"\d,\d", text) and re.search(r"\d\s+[-+.\d]", text):
            raise self.fault(line, "a comma may be a decimal one here. Use decimal points, and one kind of separator")
        words = re.split(r"\s*,\s*|\s+", text.strip().removesuffix(",").strip())
        for word in words:
            if not NUMBER.fullmatch(word):
                raise self.fault(line, f"{word[:30]!r} is not a number" if word else "a number is missing")
        return [float(word) for word in words]

    def table(self, name):
        """The columns that are used, with each row's line in the file. Rows are counted from 1, as in MATPOWER."""
        columns, rows = COLUMNS[name].split(), self.rows[name]
        usual = max(self.usual_length(name), len(columns))
        for line, row in rows:
            if len(row) != usual:
                raise self.fault(line, f"this row of {name} has {len(row)} numbers, where {usual} are expected")
        table = pd.DataFrame([row[: len(columns)] for _, row in rows], range(1, len(rows) + 1), columns, float)
        table = table.drop(columns="_").assign(line=[line for line, _ in rows])
        for column, values in table.items():
            is_wrong = values.isna() if column in MAY_BE_INFINITE else ~np.isfinite(values)
            self.refuse(table, is_wrong, f"{column} is {{{column}}}, and must be a number")
        return table

    def usual_length(self, name):
        return mode([len(row) for _, row in self.rows[name]] or [0])

    def refuse(self, table, is_wrong, problem):
        """Name the first wrong row, if there is one. `problem` may hold its columns, in braces."""
        if is_wrong.any():
            row = table[is_wrong].iloc[0]
            raise self.fault(int(row.line), problem.format(**{name: f"{value:.15g}" for name, value in row.items()}))


def read_case(path, convention=CONVENTION):
    """The load, lines and offers of a case. Plant g7 and line l7 are the seventh rows of their tables."""
    case = CaseFile(path)
    bus, gen, branch = (case.table(name) for name in ("bus", "gen", "branch"))
    case.refuse(bus, (bus.bus % 1 != 0) | bus.bus.duplicated(), "bus {bus} is given twice, or is no whole number")
    case.refuse(bus, ~bus.type.isin([1, 2, 3, ISOLATED]), "the type of a bus is 1, 2, 3 or 4, not {type}")
    for table, column in ((gen, "bus"), (branch, "fbus"), (branch, "tbus")):
        case.refuse(table, ~table[column].isin(bus.bus), f"there is no bus {{{column}}}")
    if case.rows.get("dcline"):
        links = case.table("dcline")
        case.refuse(links, links.status > 0, "this model has no HVDC lines. To leave one out, set its status to 0")
    for name in ("storage", "switch"):
        if case.rows.get(name):
            raise case.fault(case.rows[name][0][0], f"this model has no {name}. To leave it out, delete the table")
    if len(costs := case.rows["gencost"]) not in (len(gen), 2 * len(gen)):
        raise case.fault(
            costs[0][0] if costs else gen.line[1], f"gencost has {len(costs)} rows, and gen has {len(gen)}"
        )

    # An isolated bus is out of service, with all that is at it.
    bus = bus[bus.type != ISOLATED]
    gen = gen[(gen.status > 0) & gen.bus.isin(bus.bus)]
    branch = branch[(branch.status > 0) & branch.fbus.isin(bus.bus) & branch.tbus.isin(bus.bus)]
    load = pd.Series((bus.Pd + bus.Gs).to_numpy(), pd.Index(bus.bus.astype(int), name="bus"))
    lines, offers = read_lines(case, branch, convention), read_offers(case, gen)

    island = islands(load.index, lines)
    has_plant = island.isin(island.loc[offers.bus])
    case.refuse(bus, (~has_plant & (load != 0)).to_numpy(), "bus {bus} has load, and no path to a plant in service")
    # Where nothing is made or used there is no price.
    kept = load.index[has_plant]
    return load.loc[kept], lines[lines.start.isin(kept) & lines.end.isin(kept)], offers


def read_lines(case, branch, convention):
    ((line, base),) = case.rows["baseMVA"]
    if len(base) != 1 or not 0 < base[0] < np.inf:
        raise case.fault(line, "baseMVA must be one positive number")
    if convention == "powermodels":
        susceptance, shift = branch.x / (branch.r**2 + branch.x**2), 0.0
    elif convention == "matpower":
        susceptance, shift = 1 / (branch.x * branch.ratio.replace(0, 1)), np.radians(branch.angle)
    else:
        raise ValueError(f"The convention is 'powermodels' or 'matpower', not {convention!r}.")
    case.refuse(branch, ~np.isfinite(susceptance), "this line has no reactance. Give it a small one")
    case.refuse(branch, branch.rateA < 0, "rateA is {rateA}. It must be positive, or 0 for no limit")
    ends = {"start": branch.fbus.astype(int), "end": branch.tbus.astype(int)}
    physics = {"susceptance": base[0] * susceptance, "shift": shift, "rating": branch.rateA.replace(0, np.inf)}
    return pd.DataFrame(ends | physics).rename(index="l{}".format).rename_axis("line")


def read_offers(case, gen):
    """The rows of gencost that follow the plants' own are for reactive power, which a DC model lacks."""
    if gen.empty:
        raise eq.ModelError(f"{case.path} has no plant in service.")
    is_empty = (gen.Pmin > gen.Pmax) | (gen.Pmin == np.inf) | (gen.Pmax == -np.inf)
    case.refuse(gen, is_empty, "no output lies between Pmin = {Pmin} and Pmax = {Pmax}")
    offers, usual = {}, case.usual_length("gencost")
    for plant in gen.itertuples():
        line, row = case.rows["gencost"][plant.Index - 1]
        if len(row) < 4 or row[0] not in (PIECEWISE_LINEAR, POLYNOMIAL) or row[3] % 1 or row[3] < 0:
            raise case.fault(line, "a cost begins with its model (1 or 2), startup, shutdown and its number of terms")
        length = 4 + int(row[3]) * (1 if row[0] == POLYNOMIAL else 2)
        if len(row) not in (length, max(length, usual)) or not np.isfinite(row[4:length]).all():
            raise case.fault(line, f"this cost needs {length} finite numbers, and has {len(row)} in all")
        try:
            steps = (polynomial if row[0] == POLYNOMIAL else piecewise_linear)(row[4:length], plant.Pmin, plant.Pmax)
        except ValueError as problem:
            raise case.fault(line, problem) from None
        for number, step in enumerate(steps, 1):
            offers[f"g{plant.Index} {number}"] = (f"g{plant.Index}", int(plant.bus), *step)
    return pd.DataFrame(list(offers.values()), pd.Index(list(offers), name="offer"), OFFER_COLUMNS)


def polynomial(coefficients, lower, upper):
    padded: list[float] = [0.0, 0.0, 0.0, *coefficients]
    *higher, quadratic, linear, constant = padded
    if any(higher) or (quadratic < 0 and lower < upper):
        raise ValueError("a polynomial cost must be linear, or quadratic and convex")
    return [(lower, upper, constant, linear, quadratic)]


def piecewise_linear(points, lower, upper):
    """An offer for each segment between the plant's limits. The first and the last segment go on beyond their ends."""
    power, cost = np.array(points[::2]), np.array(points[1::2])
    if len(power) < 2 or (np.diff(power) <= 0).any():
        raise ValueError("a piecewise-linear cost needs two points or more, in order of rising output")
    slopes, corners = np.diff(cost) / np.diff(power), power[1:-1]
    # Rounded points may bend a straight line a little the wrong way.
    if (np.diff(slopes) < -1e-4 * np.abs(slopes[1:])).any():
        raise ValueError("the slopes of a piecewise-linear cost must not fall, or no prices may clear the market")
    first = np.searchsorted(corners, lower, side="right")
    ends = [*corners[(corners > lower) & (corners < upper)], upper]
    steps = [(0.0, width, 0.0, slope, 0.0) for width, slope in zip(np.diff(ends), slopes[first + 1 :])]
    return [(lower, ends[0], cost[first] - slopes[first] * power[first], slopes[first], 0.0), *steps]


def load(path, convention=CONVENTION):
    demand, lines, offers = read_case(path, convention)
    return build(demand, lines, offers, Path(path).stem)


model = build(LOAD, LINES, OFFERS)
