"""A trade agreement among countries whose sectors buy from each other (Caliendo and Parro, 2015, without tariffs).

Every variable is a ratio of new to old ("exact hat algebra"), so flows of money in the base year and the trade
elasticities are all the data. Trade deficits stay as they were, and the world's wage bill is the numeraire.
Try --set cut=0.2, which lowers the cost of trade between the members by a fifth. The numbers are made up.
"""

import numpy as np
import pandas as pd

import eqmodel as eq


def random_world(countries=("Aland", "Borea", "Costa", "Doria"), sectors=("farming", "industry", "services")):
    """Three tables. An industry is one sector of one country, and its label also names that country's market for it.

    `industries` has each one's country and trade elasticity. `trade` has what each market buys from each source,
    its own industry included. `inputs` has what each user buys on each of its own country's markets.
    """
    random, count = np.random.default_rng(2), len(countries) * len(sectors)
    country, sector = np.repeat(countries, len(sectors)), np.tile(np.arange(len(sectors)), len(countries))
    labels = pd.Index([f"{place} {sectors[number]}" for place, number in zip(country, sector)], name="industry")
    industries = pd.DataFrame({"country": country, "elasticity": random.uniform(3, 9, len(sectors))[sector]}, labels)

    # The last sector is not traded.
    is_traded = np.equal.outer(sector, sector) & (sector < len(sectors) - 1)
    sourcing = is_traded * random.uniform(0.2, 1, (count, count)) + len(countries) * np.eye(count)
    sourcing /= sourcing.sum(axis=1, keepdims=True)
    recipes = np.equal.outer(country, country) * random.uniform(0.2, 1, (count, count))
    recipes *= random.uniform(0.3, 0.6, (count, 1)) / recipes.sum(axis=1, keepdims=True)
    # Leontief's inverse makes the accounts balance.
    spending = np.linalg.solve(np.eye(count) - (sourcing @ recipes).T, random.uniform(50, 200, count))

    def flows(values, buyer, seller):
        rows, columns = values.nonzero()
        return pd.DataFrame({buyer: labels[rows], seller: labels[columns], "value": values[rows, columns]})

    trade = flows(spending[:, None] * sourcing, "market", "source")
    return industries, trade, flows((spending @ sourcing)[:, None] * recipes, "user", "market")


def build(industries, trade, inputs, members):
    labels, country, theta = industries.index, industries.country, industries.elasticity
    countries = pd.Index(country.unique(), name="country")
    trade, inputs = trade.rename_axis("route"), inputs.rename_axis("input")

    def total(values, by):
        return values.groupby(by).sum().reindex(labels, fill_value=0.0)

    old_output, old_spending = total(trade.value, trade.source), total(trade.value, trade.market)
    value_added = old_output - total(inputs.value, inputs.user)
    final_use = old_spending - total(inputs.value, inputs.market)
    old_wages, old_income = (values.groupby(country).sum().reindex(countries) for values in (value_added, final_use))
    input_share, trade_share = inputs.value / inputs.user.map(old_output), trade.value / trade.market.map(old_spending)
    labour_share, budget_share = value_added / old_output, final_use / country.map(old_income)

    model = eq.VariationalInequality("trade agreement")
    wage = model.variable("wage", index=countries, lower=1e-6, start=1)
    cost, price = (model.variable(name, index=labels, lower=1e-6, start=1) for name in ("cost", "price"))
    output = old_output * model.variable("output", index=labels, start=1)
    spending = old_spending * model.variable("spending", index=labels, start=1)

    # Unit costs are Cobb-Douglas in labour and inputs.
    materials = (input_share * eq.log(price).sel(industry=inputs.market)).groupby(inputs.user, index=labels).sum()
    model.equation(eq.log(cost) == labour_share * eq.log(wage).sel(country=country) + materials, name="unit cost")

    # A source's share of a market falls with its delivered cost, at the rate theta (Eaton and Kortum, 2002).
    importer, exporter = trade.market.map(country), trade.source.map(country)
    is_covered = importer.isin(members) & exporter.isin(members) & (importer != exporter)
    friction = 1 - model.parameter("cut", 0.1) * is_covered
    appeal = trade_share * friction ** -trade.market.map(theta) * (cost**-theta).sel(industry=trade.source)
    model.equation(price == appeal.groupby(trade.market, index=labels).sum() ** (-1 / theta), name="price index")
    sales = appeal * (price**theta * spending).sel(industry=trade.market)
    model.equation(output == sales.groupby(trade.source, index=labels).sum(), name="sales")

    income = wage * old_wages + (old_income - old_wages)
    purchases = (input_share * output.sel(industry=inputs.user)).groupby(inputs.market, index=labels).sum()
    model.equation(spending == purchases + budget_share * income.sel(country=country), name="demand")

    # By Walras's law the last labour market clears when the others do, so the numeraire takes its place.
    earnings = (labour_share * output).groupby(country, index=countries).sum()
    model.equation((wage * old_wages - earnings)[:-1] == 0, name="labour")
    model.equation((wage * old_wages).sum() == old_wages.sum(), name="numeraire")

    living_cost = eq.exp((budget_share * eq.log(price)).groupby(country, index=countries).sum())
    model.data = {"wage": wage, "consumer prices": living_cost, "real income": income / old_income / living_cost}
    return model


def result_tables(model, result):
    """What `eqmodel solve` prints."""
    by_country = pd.DataFrame({name: result.table(ratio) for name, ratio in model.data.items()})
    by_industry = pd.DataFrame({name: result.table(name) for name in ("cost", "price", "output")})
    return {"Changes by industry, in %": 100 * (by_industry - 1), "Changes by country, in %": 100 * (by_country - 1)}


industries, trade, inputs = random_world()
model = build(industries, trade, inputs, members=["Aland", "Borea"])
