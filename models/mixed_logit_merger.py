"""A merger in many markets, under mixed logit demand (Berry, Levinsohn and Pakes, 1995; Nevo, 2000).

Marginal costs are those at which the observed prices are an equilibrium. Firm B's products then pass to firm A, and
every seller sets its prices anew. Try --set saving=0.1, which lowers the merged firm's costs by a tenth.
The numbers are made up. Your own come from an estimate of demand, in the four tables that `random_markets` gives.
"""

import numpy as np
import pandas as pd

import eqmodel as eq


def random_markets(market_count=6, consumer_count=40, firms="AAABBCCD"):
    """The products, and three tables with a column for each simulated consumer.

    `utility` is by product, at its observed price, and buying nothing gives 0. `sensitivity`, by market, is the
    utility lost for each unit of price. `weight`, by market, is the share of the people that a consumer stands for.
    """
    random = np.random.default_rng(5)
    markets = pd.Index([f"city{number}" for number in range(market_count)], name="market")
    consumers = pd.Index([f"type{number}" for number in range(consumer_count)], name="consumer")
    rows = {f"{market} {firm}{k}": (market, firm) for market in markets for k, firm in enumerate(firms)}
    products = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="product"), ["market", "firm"])
    products["price"] = random.uniform(6, 12, len(products))

    sensitivity = pd.DataFrame(random.lognormal(-0.5, 0.3, (market_count, consumer_count)), markets, consumers)
    weight = pd.DataFrame(1 / consumer_count, markets, consumers)
    price, sweetness = products.price.to_numpy()[:, None], random.uniform(-1, 1, (len(products), 1))
    quality = 0.6 * price + random.normal(-1.5, 0.5, price.shape) + sweetness * random.normal(0, 1.5, consumer_count)
    utility = pd.DataFrame(quality - sensitivity.loc[products.market].to_numpy() * price, products.index, consumers)
    return products, utility, sensitivity, weight


def marginal_costs(products, utility, sensitivity, weight):
    """Solve each market's first-order conditions for the markups, at the observed prices and owners."""
    costs = []
    for market, sold in products.groupby("market"):
        appeal = np.exp(utility.loc[sold.index].to_numpy())
        chance = appeal / (1 + appeal.sum(axis=0))
        response = chance * (sensitivity.loc[market] * weight.loc[market]).to_numpy()
        # How much of product j's share is lost for each unit of product k's price.
        losses = np.diag(response.sum(axis=1)) - response @ chance.T
        same_firm = np.equal.outer(*[sold.firm.to_numpy()] * 2)
        costs.append(sold.price - np.linalg.solve(same_firm * losses, chance @ weight.loc[market].to_numpy()))
    return pd.concat(costs).loc[products.index]


def build(products, utility, sensitivity, weight):
    """`products` also has each one's `cost`, and its `owner` after the merger."""
    game = eq.Game("mixed logit merger")
    merging = products.owner.isin(products.owner[products.owner != products.firm])
    cost = products.cost * (1 - game.parameter("saving", 0.0) * merging)

    # Markets are independent, so a firm is a separate player in each.
    seller = (products.owner.astype(str) + " in " + products.market.astype(str)).rename("seller")
    sellers = game.players("seller", index=seller.unique())
    price = sellers.variable("price", index=products.index, owner=seller, lower=cost, start=products.price)

    sensitivity, weight = (table.loc[products.market].set_axis(products.index) for table in (sensitivity, weight))
    appeal = eq.exp(utility - sensitivity * (price - products.price))
    all_appeal = 1 + appeal.groupby(products.market).sum()
    share = (weight * appeal / all_appeal.sel(market=products.market)).sum("consumer")
    sellers.maximize(((price - cost) * share).groupby(seller).sum())
    game.data = {"products": products, "share": share}
    return game


def result_tables(model, result):
    """What `eqmodel solve` prints."""
    products = model.data["products"][["market", "firm", "cost", "price"]]
    products = products.assign(after=result.table("seller.price"), share=result.table(model.data["share"]))
    products["rise in %"] = 100 * (products.after / products.price - 1)
    return {
        "Products": products.sort_values("rise in %", ascending=False),
        "Mean rise of prices, in %": products.pivot_table("rise in %", "market", "firm"),
    }


products, *demand = random_markets()
products["cost"], products["owner"] = marginal_costs(products, *demand), products.firm.replace("B", "A")
model = build(products, *demand)
