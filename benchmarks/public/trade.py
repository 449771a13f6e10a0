"""A made-up world of the size and skew of Caliendo and Parro's, and the fixed-point iteration that economists use."""

import numpy as np
import pandas as pd

MEMBERS, CUT = 3, 0.12
ROUNDS = 600


class World:
    """Arrays run over country and then sector. Half the sectors are traded, and one has an elasticity of 65."""

    def __init__(self, countries, sectors):
        random = np.random.default_rng(0)
        is_traded = (np.arange(sectors) < sectors // 2)[:, None]
        # The share of each exporter in a country's market, and of each sector in an industry's costs.
        self.sourcing = is_traded * random.lognormal(0, 2, (countries, sectors, countries))
        self.sourcing += 600 * np.eye(countries)[:, None, :]
        self.sourcing /= self.sourcing.sum(axis=2, keepdims=True)
        self.labour = random.uniform(0.25, 0.7, (countries, sectors))
        self.recipes = random.lognormal(0, 2, (countries, sectors, sectors))
        self.recipes *= ((1 - self.labour) / self.recipes.sum(axis=2))[:, :, None]
        self.theta = np.append(65.0, random.uniform(2, 16, sectors - 1))
        self.budget, self.income = random.dirichlet(np.ones(sectors), countries), random.lognormal(25, 1.3, countries)
        self.spending = np.zeros((countries, sectors))
        for _ in range(150):
            self.output, self.spending = self._circulated(self.sourcing, self.spending, self.income)

    def _circulated(self, sourcing, spending, income):
        """The output that the spending pays for, and the spending that this output and the income cause."""
        output = np.einsum("nj,nji->ij", spending, sourcing)
        return output, np.einsum("nj,njk->nk", output, self.recipes) + self.budget * income[:, None]

    def tables(self):
        """As models/input_output_trade.py takes them."""
        countries, sectors = self.labour.shape
        names = np.array([f"c{country}" for country in range(countries)], dtype=object)
        labels = np.array([[f"{name} s{sector}" for sector in range(sectors)] for name in names], dtype=object)
        columns = {"country": names.repeat(sectors), "elasticity": np.tile(self.theta, countries)}
        n, j, i = self.sourcing.nonzero()
        trade = {"market": labels[n, j], "source": labels[i, j], "value": self.spending[n, j] * self.sourcing[n, j, i]}
        n, j, k = self.recipes.nonzero()
        inputs = {"user": labels[n, j], "market": labels[n, k], "value": self.output[n, j] * self.recipes[n, j, k]}
        industries = pd.DataFrame(columns, pd.Index(labels.ravel(), name="industry"))
        return industries, pd.DataFrame(trade), pd.DataFrame(inputs), list(names[:MEMBERS])

    def declare(self, trade_file, tables):
        model = trade_file["build"](*tables)
        model["cut"].value = CUT
        return model, lambda result: result["wage"]

    def iterate(self, tolerance=0.0):
        """The new wages. Each round updates the prices once, the spending three times, and the wages by a fifth.

        It ends early if every labour market clears to within the `tolerance`.
        """
        is_member = np.arange(len(self.income)) < MEMBERS
        friction = 1 - CUT * (np.outer(is_member, is_member) - np.diag(1.0 * is_member))
        access = self.sourcing * friction[:, None, :] ** -self.theta[:, None]
        bill = (self.labour * self.output).sum(axis=1)
        wage, log_price, spending = np.ones(len(bill)), np.zeros(self.labour.shape), self.spending
        for _ in range(ROUNDS):
            log_cost = self.labour * np.log(wage)[:, None] + np.einsum("njk,nk->nj", self.recipes, log_price)
            sourcing = access * np.exp(-self.theta * log_cost).T
            total = sourcing.sum(axis=2)
            sourcing /= total[:, :, None]
            log_price = -np.log(total) / self.theta
            for _ in range(3):
                output, spending = self._circulated(sourcing, spending, self.income + (wage - 1) * bill)
            excess = (self.labour * output).sum(axis=1) / (wage * bill) - 1
            if np.abs(excess).max() < tolerance:
                break
            wage = wage * (1 + excess / 5)
            wage *= bill.sum() / (wage @ bill)
        if not np.abs(excess).max() < 1e-6:
            raise RuntimeError(f"The iteration did not converge in {ROUNDS} rounds.")
        return wage
