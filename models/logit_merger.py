"""Firms with several products each set prices under logit demand. Try --set merged=1.

After the merger the first two firms each count the other's profit as their own. The numbers are made up.
"""

import numpy as np
import pandas as pd

import eqmodel as eq

PRICE_SENSITIVITY = 0.3


def random_products(count, firm_count):
    random = np.random.default_rng(3)
    cost = random.uniform(10, 40, count)
    columns = {"cost": cost, "quality": PRICE_SENSITIVITY * cost + random.normal(0, 1, count)}
    columns["firm"] = [f"F{number % firm_count}" for number in range(count)]
    return pd.DataFrame(columns, pd.Index([f"item{number}" for number in range(count)], name="product"))


def build(products):
    game = eq.Game("logit pricing")
    names = products.firm.unique()
    firms = game.players("firm", index=names)
    price = firms.variable("price", index=products.index, owner=products.firm, lower=products.cost)

    # Buying nothing has a utility of 0.
    utility = products.quality - PRICE_SENSITIVITY * price
    share = eq.exp(utility - np.logaddexp(0, eq.logsumexp(utility)))
    profit = ((price - products.cost) * share).groupby(products.firm, index=names).sum()
    partner = pd.Series({names[0]: names[1], names[1]: names[0]}).reindex(names, fill_value=names[0])
    takes_part = pd.Series(np.arange(len(names)) < 2, names)
    firms.maximize(profit + game.parameter("merged", 0.0) * takes_part * profit.sel(firm=partner))
    return game


model = build(random_products(12, 4))
