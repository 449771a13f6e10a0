"""An hourly market on RTS-GMLC, with ramping, a battery, renewables that can be curtailed, and lost load."""

import numpy as np
import pandas as pd
from scipy import sparse

import eqmodel as eq
from public.programs import Program, membership

LOST_LOAD_PRICE, REFERENCE_BUS = 1000.0, 113
BATTERY_BUS, BATTERY_EFFICIENCY = 313, 0.85
BATTERY_SIZES = {"charge": 50.0, "release": 50.0, "level": 150.0}


class HourlyMarket:
    """The first hours of 2020. Both sides answer with the total cost."""

    def __init__(self, folder, count):
        self.hours = hours = pd.date_range("2020-01-01", periods=count, freq="h", name="hour")

        def table(name, axis):
            return pd.read_csv(folder / f"{name}.csv", index_col=0).rename_axis(axis)

        def by_hour(name):
            return pd.read_csv(folder / f"DAY_AHEAD_{name}.csv", nrows=count).iloc[:, 4:].set_axis(hours).T

        bus, branch, gen = table("bus", "bus"), table("branch", "line"), table("gen", "plant")
        gen = gen[~gen["Unit Type"].isin(["STORAGE", "SYNC_COND", "CSP"])]
        self.buses, self.place = bus.index, gen["Bus ID"]
        self.start, self.end, self.rating = branch["From Bus"], branch["To Bus"], branch["Cont Rating"]
        self.susceptance = 100 / branch.X
        self.unit_cost = gen["Fuel Price $/MMBTU"] * gen.HR_incr_1 / 1000 + gen.VOM
        ramp = 60 * gen["Ramp Rate MW/Min"]
        self.ramp = ramp[(ramp < gen["PMax MW"]) & (gen["Fuel Price $/MMBTU"] > 0)]
        self.capacity = pd.DataFrame(np.outer(gen["PMax MW"], np.ones(count)), gen.index, hours)
        self.capacity.update(pd.concat([by_hour(kind) for kind in ("wind", "pv", "rtpv", "hydro")]))
        share = bus["MW Load"] / bus.Area.map(bus["MW Load"].groupby(bus.Area).sum())
        self.load = by_hour("regional_Load").loc[bus.Area.map(str)].set_axis(bus.index).mul(share, axis=0)
        self.swing = pd.Series(np.where(bus.index == REFERENCE_BUS, 0, np.inf), bus.index)
        self.has_battery = pd.Series(np.where(bus.index == BATTERY_BUS, 1.0, 0.0), bus.index)

    def declare(self):
        game, buses, hours = eq.Game("RTS-GMLC"), self.buses, self.hours
        market, grid, plants, battery = (game.player(name) for name in ("market", "grid", "plants", "battery"))
        price = market.variable("price", index=[buses, hours])

        angle = grid.variable("angle", index=[buses, hours], lower=-self.swing, upper=self.swing)
        flow = (angle.sel(bus=self.start) - angle.sel(bus=self.end)) * self.susceptance
        grid.subject_to(flow <= self.rating)
        grid.subject_to(flow >= -self.rating)
        imports = flow.groupby(self.end, index=buses).sum() - flow.groupby(self.start, index=buses).sum()
        grid.maximize((price * imports).sum())

        output = plants.variable("output", index=[self.capacity.index, hours], lower=0, upper=self.capacity)
        lost = plants.variable("lost", index=[buses, hours], lower=0, upper=self.load)
        step = np.diff(output.sel(plant=self.ramp.index), axis=1)
        plants.subject_to(step <= self.ramp)
        plants.subject_to(step >= -self.ramp)
        supply = output.groupby(self.place, index=buses).sum() + lost
        cost = (self.unit_cost * output).sum() + LOST_LOAD_PRICE * lost.sum()
        plants.maximize((price * supply).sum() - cost)

        charge, release, level = (
            battery.variable(name, index=hours, lower=0, upper=size) for name, size in BATTERY_SIZES.items()
        )
        battery.subject_to(level - level.roll(hour=1) == BATTERY_EFFICIENCY * charge - release)
        released = (release - charge) * self.has_battery
        battery.maximize((price * released).sum())
        market.operator(price, supply + imports + released == self.load)
        return game, lambda result: result[cost]

    def peer(self):
        """The columns are the angles, the outputs, the lost load and the battery's three, each hour by hour."""
        count, buses, plants = len(self.hours), self.buses, self.capacity.index
        same = sparse.eye_array(count)

        def hourly(matrix):
            return sparse.kron(matrix, same, format="csr")

        leaving = membership(self.start, buses) - membership(self.end, buses)
        flows = sparse.diags_array(self.susceptance.to_numpy()) @ leaving.T
        at_battery, before = (
            hourly(sparse.csr_array(self.has_battery.to_numpy()[:, None])),
            same.tocsr()[np.arange(count) - 1],
        )
        steps = sparse.kron(membership(self.ramp.index, plants).T, (same - before).tocsr()[1:], format="csr")
        supplies = [
            hourly(part) for part in (-leaving @ flows, membership(self.place, buses), sparse.eye_array(len(buses)))
        ]
        blocks = [
            [hourly(flows), None, None, None, None, None],
            [None, steps, None, None, None, None],
            [*supplies, -at_battery, at_battery, None],
            [None, None, None, -BATTERY_EFFICIENCY * same, same, same - before],
        ]
        matrix = sparse.block_array(blocks, format="csr")
        matrix.eliminate_zeros()
        load, swing = self.load.to_numpy().ravel(), self.swing.to_numpy().repeat(count)
        limits = np.append(self.rating.to_numpy().repeat(count), self.ramp.to_numpy().repeat(count - 1))
        balances = np.append(load, np.zeros(count))
        sizes = np.concatenate([self.capacity.to_numpy().ravel(), load, np.repeat([*BATTERY_SIZES.values()], count)])
        unit_costs = [np.zeros(len(buses)), self.unit_cost, np.full(len(buses), LOST_LOAD_PRICE), np.zeros(3)]
        slopes = np.concatenate(unit_costs).repeat(count)
        rows = matrix, np.append(-limits, balances), np.append(limits, balances)
        return slopes @ Program(None, slopes, *rows, np.append(-swing, 0 * sizes), np.append(swing, sizes)).by_highs()
