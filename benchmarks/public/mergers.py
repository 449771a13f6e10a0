"""The mergers of Nevo's cereals and of Berry, Levinsohn and Pakes's cars, with the data and the peer from pyblp."""

import numpy as np
import pandas as pd

# The estimates that pyblp's tutorials print, the formulas that they belong to, and who buys whom.
STUDIES = {
    "Nevo": {
        "linear": ("0 + prices", "C(product_ids)"),
        "random": "1 + prices + sugar + mushy",
        "people": "0 + income + income_squared + age + child",
        "sigma": [0.558, 3.312, 0.0058, 0.0934],
        "pi": [[2.292, 0, 1.284, 0], [588.3, -30.19, 0, 11.05], [-0.385, 0, 0.0522, 0], [0.748, 0, -1.353, 0]],
        "sale": {2: 1},
    },
    "BLP": {
        "linear": ("1 + hpwt + air + mpd + space", None),
        "random": "1 + prices + hpwt + air + mpd + space",
        "people": "0 + I(1 / income)",
        "sigma": [2.025, 0, 6.1, 3.956, 0.2535, 1.908],
        "pi": [[0], [-44.84], [0], [0], [0], [0]],
        "sale": {18: 19},
    },
}
# The place of the price among the characteristics with random coefficients.
PRICE = 1


class Merger:
    """Demand and marginal costs are worked out here, before either side is timed. Both answer with the new prices."""

    def __init__(self, name, markets=None):
        import pyblp

        pyblp.options.verbose, study = False, STUDIES[name]
        # The cars' consumers were drawn by importance sampling, so their weights do not add up to 1.
        pyblp.options.weights_tol = np.inf
        products, agents = (
            pd.read_csv(getattr(pyblp.data, f"{name.upper()}_{part}_LOCATION")) for part in ("PRODUCTS", "AGENTS")
        )
        formulas = pyblp.Formulation(*study["linear"]), pyblp.Formulation(study["random"])
        problem = pyblp.Problem(formulas, products, pyblp.Formulation(study["people"]), agents)
        sigma, pi = np.array(study["sigma"]), np.array(study["pi"])
        self.fit = fit = problem.solve(np.diag(sigma), pi, optimization=pyblp.Optimization("return"), method="1s")

        # pyblp keeps draws only for the coefficients that vary.
        tastes = problem.agents.demographics @ pi.T
        tastes[:, sigma != 0] += problem.agents.nodes[:, : np.count_nonzero(sigma)] * sigma[sigma != 0]
        mean_slope = dict(zip(fit.beta_labels, fit.beta.ravel())).get("prices", 0.0)
        chosen = pd.Index(products.market_ids.unique()[:markets], name="market")
        people = np.array([np.flatnonzero(agents.market_ids == market) for market in chosen])
        consumers = pd.Index([f"person{number}" for number in range(people.shape[1])], name="consumer")
        rows = np.flatnonzero(products.market_ids.isin(chosen))
        columns = {"market": products.market_ids, "firm": products.firm_ids, "price": products.prices}
        columns |= {"cost": fit.compute_costs().ravel(), "owner": products.firm_ids.replace(study["sale"])}
        self.products = pd.DataFrame(columns).iloc[rows].rename(index="item{}".format).rename_axis("product")
        theirs = tastes[people][chosen.get_indexer(self.products.market)]
        utility = fit.delta[rows] + np.einsum("jk,jik->ji", problem.products.X2[rows], theirs)
        self.demand = (
            pd.DataFrame(utility, self.products.index, consumers),
            pd.DataFrame(-mean_slope - tastes[people, PRICE], chosen, consumers),
            pd.DataFrame(problem.agents.weights[people, 0], chosen, consumers),
        )

    def declare(self, merger_file):
        return merger_file["build"](self.products, *self.demand), lambda result: result["seller.price"]

    def peer(self):
        if len(self.products) == self.fit.problem.N:
            return self.fit.compute_prices(self.products.owner, costs=self.products.cost).ravel()
        markets = self.products.groupby("market", sort=False)
        return np.vstack(
            [self.fit.compute_prices(at.owner, costs=at.cost, market_id=key) for key, at in markets]
        ).ravel()

    def gains(self, prices):
        """By market, the largest share of its profit that a seller gains by raising one price, up to a hundredfold."""
        utility, sensitivity, weight = self.demand
        gains = {}
        for market, sold in self.products.assign(new=prices).groupby("market", sort=False):
            slope, people = sensitivity.loc[market].to_numpy(), weight.loc[market].to_numpy()
            appeal = np.exp(utility.loc[sold.index].to_numpy() - np.outer(sold.new - sold.price, slope))
            earned, found = (sold.new - sold.cost).to_numpy()[:, None] * appeal, []
            for place, (price, cost, owner) in enumerate(zip(sold.new, sold.cost, sold.owner)):
                tried = price * np.geomspace(1, 100, 120)[:, None]
                moved = appeal[place] * np.exp((price - tried) * slope)
                own = earned[(sold.owner == owner).to_numpy()].sum(axis=0) - earned[place] + (tried - cost) * moved
                profits = own / (1 + appeal.sum(axis=0) - appeal[place] + moved) @ people
                found.append(profits.max() / profits[0] - 1)
            gains[market] = max(found)
        return pd.Series(gains)
