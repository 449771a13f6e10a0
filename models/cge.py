"""A small open economy, calibrated on a social accounting matrix. Try --set tariff=0.

Value added is CES in labour and capital, and other inputs are in fixed shares. Output is split between home and
abroad by a CET function, and buyers mix it with imports as Armington (1969) proposed. The household is Cobb-Douglas.
All prices and activity levels are 1 in the benchmark, and the wage is the numeraire. The numbers are made up.
"""

import numpy as np
import pandas as pd

import eqmodel as eq

GOODS = ["farming", "industry", "services"]
# Each column pays each row.
SAM = pd.DataFrame(
    {
        "farming": {
            "farming": 10,
            "industry": 15,
            "services": 5,
            "labour": 30,
            "capital": 20,
            "tariffs": 2,
            "world": 10,
        },
        "industry": {
            "farming": 25,
            "industry": 40,
            "services": 20,
            "labour": 50,
            "capital": 45,
            "tariffs": 8,
            "world": 60,
        },
        "services": {
            "farming": 2,
            "industry": 20,
            "services": 30,
            "labour": 90,
            "capital": 35,
            "tariffs": 0,
            "world": 10,
        },
        "household": {"farming": 35, "industry": 133, "services": 122},
        "world": {"farming": 20, "industry": 40, "services": 10, "household": 10},
    }
).fillna(0)
# The elasticities between the factors, between home goods and imports, and between home sales and exports.
FACTORS, ARMINGTON, EXPORTS = 0.8, 3.0, 2.0


def price_index(prices, values, elasticity):
    """The unit cost of a CES bundle of two things, by good, that are worth `values` in the benchmark."""
    shares = np.column_stack(values) / np.sum(values, axis=0)[:, None]
    return eq.ces(eq.stack(prices, axis=1), shares, 1 - elasticity)


def build(sam, goods):
    goods = pd.Index(goods, name="good")
    inputs = sam.loc[goods, goods].to_numpy()
    labour, capital, duties, imports = (
        sam.loc[row, goods].to_numpy() for row in ("labour", "capital", "tariffs", "world")
    )
    exports, spending = (sam.loc[goods, column].to_numpy() for column in ("world", "household"))
    output = inputs.sum(axis=0) + labour + capital
    home, deficit, ones = output - exports, sam.loc["household", "world"], np.ones(len(goods))

    model = eq.VariationalInequality("open economy")
    tariff = model.parameter("tariff", pd.Series(duties / imports, goods))
    made, sold, home_price, price = (
        model.variable(name, index=goods, lower=1e-6, start=1) for name in ("made", "sold", "home_price", "price")
    )
    wage = model.variable("wage", lower=1, upper=1)
    rent, exchange = (model.variable(name, lower=1e-6, start=1) for name in ("rent", "exchange"))
    income = model.variable("income", start=spending.sum())

    added = price_index([wage * ones, rent * ones], [labour, capital], FACTORS)
    earned = price_index([home_price, exchange * ones], [home, exports], -EXPORTS)
    landed = exchange * (1 + tariff) / (1 + duties / imports)
    paid = price_index([home_price, landed], [home, imports + duties], ARMINGTON)
    imported = imports * sold * (paid / landed) ** ARMINGTON
    exported = exports * made * (exchange / earned) ** EXPORTS

    model.equation(price @ inputs + (labour + capital) * added == output * earned, "making")
    model.equation(paid == price, "selling")
    model.equation(made * (home_price / earned) ** EXPORTS == sold * (paid / home_price) ** ARMINGTON, "home goods")
    model.equation(
        (home + imports + duties) * sold == inputs @ made + spending / spending.sum() * income / price, "goods"
    )
    model.equation((labour * made * (added / wage) ** FACTORS).sum() == labour.sum(), "labour")
    model.equation((capital * made * (added / rent) ** FACTORS).sum() == capital.sum(), "capital")
    model.equation(exported.sum() + deficit == imported.sum(), "trade")
    model.equation(
        income == wage * labour.sum() + rent * capital.sum() + exchange * (deficit + tariff @ imported), "budget"
    )
    return model


model = build(SAM, GOODS)
