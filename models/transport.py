"""Two canneries ship to three cities. Traders take prices as given, and markets set them.

Dantzig (1963), in the complementarity form of the GAMS library's transmcp. The prices are 0.225 in New York,
0.153 in Chicago and 0.126 in Topeka. Both plants can serve New York at one cost, so the shipments are not unique.
"""

import numpy as np

import eqmodel as eq

PLANTS = ["Seattle", "San Diego"]
CITIES = ["New York", "Chicago", "Topeka"]
# In thousands of miles.
DISTANCE = np.array([[2.5, 1.7, 1.8], [2.5, 1.8, 1.4]])

model = eq.Game("transport market")
freight = model.parameter("freight", 0.09)
capacity = model.parameter("capacity", [350, 600], index=PLANTS)
demand = model.parameter("demand", [325, 300, 275], index=CITIES)

traders, market = model.player("traders"), model.player("market")
shipped = traders.variable("shipped", index=[PLANTS, CITIES], dims=["plant", "city"], lower=0)
rent = market.variable("rent", index=PLANTS, dims="plant", lower=0)
price = market.variable("price", index=CITIES, dims="city", lower=0)

margin = -rent + price - freight * DISTANCE
traders.maximize((margin * shipped).sum())

# A price is positive only where its market has nothing to spare.
market.operator(rent, shipped.sum("city") <= capacity)
market.operator(price, shipped.sum("plant") >= demand)
