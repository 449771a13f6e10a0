"""AC optimal power flow in polar form and per unit, from a flat start. The peer is Ipopt through CasADi."""

import numpy as np
import pandas as pd
from scipy import sparse

import eqmodel as eq
from public.programs import membership

COLUMNS = {
    "bus": "number type Pd Qd Gs Bs area Vm Va kV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg base status Pmax Pmin",
    "gencost": "model startup shutdown terms quadratic linear constant",
    "branch": "start end r x b rating rateB rateC ratio angle status least most",
}


class PowerFlow:
    """For a case of Power Grid Lib, whose costs are quadratic and whose lines all have ratings."""

    def __init__(self, case):
        bus, gen, costs, branch = (
            pd.DataFrame([row[: len(names.split())] for _, row in case.rows[table]], columns=names.split())
            for table, names in COLUMNS.items()
        )
        self.bus, self.base = bus.set_index("number"), case.rows["baseMVA"][0][1][0]
        self.gen, self.branch = gen.join(costs)[gen.status > 0], branch[branch.status > 0]
        swing = np.where(bus.type == 3, 0, np.inf)
        # Each variable's bounds and start.
        self.variables = {
            name: (lower, upper, np.clip(start, lower, upper))
            for name, lower, upper, start in (
                ("angle", -swing, swing, 0),
                ("voltage", bus.Vmin.to_numpy(), bus.Vmax.to_numpy(), 1),
                ("real", self.gen.Pmin.to_numpy() / self.base, self.gen.Pmax.to_numpy() / self.base, 0),
                ("reactive", self.gen.Qmin.to_numpy() / self.base, self.gen.Qmax.to_numpy() / self.base, 0),
            )
        }

    def _problem(self, angle, voltage, real, reactive, library, as_matrix):
        """Each plant's cost, and the rows as (lower, body, upper), in either library's expressions."""
        bus, gen, line = (
            {name: part.to_numpy() for name, part in t.items()} for t in (self.bus, self.gen, self.branch)
        )
        buses, base = self.bus.index, self.base
        start, end = buses.get_indexer(line["start"]), buses.get_indexer(line["end"])
        admittance = 1 / (line["r"] + 1j * line["x"])
        g, b, difference = admittance.real, admittance.imag, angle[start] - angle[end]
        sending, receiving = voltage[start] / np.where(line["ratio"], line["ratio"], 1), voltage[end]
        phase, both = difference - np.radians(line["angle"]), sending * receiving
        along, across = both * library.cos(phase), both * library.sin(phase)

        plants = as_matrix(membership(gen["bus"], buses))
        real_surplus = plants @ real - (voltage**2 * bus["Gs"] + bus["Pd"]) / base
        reactive_surplus = plants @ reactive + (voltage**2 * bus["Bs"] - bus["Qd"]) / base
        rows = [(np.radians(line["least"]), difference, np.radians(line["most"]))]
        for side, own, sign in (("start", sending, 1), ("end", receiving, -1)):
            p = (own**2 - along) * g - across * (sign * b)
            q = along * b - own**2 * (b + line["b"] / 2) - across * (sign * g)
            at = as_matrix(membership(line[side], buses))
            real_surplus, reactive_surplus = real_surplus - at @ p, reactive_surplus - at @ q
            rows.append((np.full(len(g), -np.inf), p**2 + q**2, (line["rating"] / base) ** 2))
        zero = np.zeros(len(buses))
        cost = real**2 * (base**2 * gen["quadratic"]) + real * (base * gen["linear"]) + gen["constant"]
        return cost, [*rows, (zero, real_surplus, zero), (zero, reactive_surplus, zero)]

    def declare(self):
        model = eq.Minimization("AC power flow")
        variables = [
            model.variable(name, len(start), lower=lower, upper=upper, start=start)
            for name, (lower, upper, start) in self.variables.items()
        ]
        cost, rows = self._problem(*variables, eq, sparse.csr_array)
        model.minimize(cost.sum())
        for lower, body, upper in rows:
            model.subject_to(body == upper if (lower == upper).all() else body <= upper)
            if np.isfinite(lower).all() and (lower < upper).all():
                model.subject_to(body >= lower)
        return model, lambda result: result[cost.sum()]

    def peer(self):
        import casadi

        variables = [casadi.SX.sym(name, len(start)) for name, (_, _, start) in self.variables.items()]
        cost, rows = self._problem(*variables, casadi, lambda matrix: casadi.DM(sparse.csc_matrix(matrix)))
        low, bodies, high = zip(*rows)
        problem = {"x": casadi.vertcat(*variables), "f": casadi.sum1(cost), "g": casadi.vertcat(*bodies)}
        solver = casadi.nlpsol(
            "flow", "ipopt", problem, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
        )
        lower, upper, start = map(np.concatenate, zip(*self.variables.values()))
        found = solver(x0=start, lbx=lower, ubx=upper, lbg=np.concatenate(low), ubg=np.concatenate(high))
        if not solver.stats()["success"]:
            raise RuntimeError(f"Ipopt: {solver.stats()['return_status']}")
        return float(found["f"])
