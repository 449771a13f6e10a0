"""A producer bids its two plants into an hourly auction, knowing how the operator will clear it.

The price is the multiplier of the operator's balance. Where a bid ties with a rival's, the producer is served
first, as it would be by bidding a cent less.
"""

import pandas as pd

import eqmodel as eq

ours = pd.DataFrame({"cost": [8.0, 22.0], "size": [60.0, 50.0]}, index=pd.Index(["hydro", "gas"], name="plant"))
theirs = pd.DataFrame(
    {"bid": [12.0, 30.0, 55.0, 200.0], "size": [80.0, 60.0, 40.0, 300.0]},
    index=pd.Index(["nuclear", "coal", "oil", "imports"], name="rival"),
)
demand = pd.Series([100.0, 130.0, 170.0, 175.0, 200.0, 120.0], index=pd.Index([0, 4, 8, 12, 16, 20], name="hour"))

model = eq.Game("strategic bidding")
producer, operator = model.leader("producer"), model.player("operator")
bid = producer.variable("bid", index=[ours.index, demand.index], lower=0, upper=200)
sold = operator.variable("sold", index=[ours.index, demand.index], lower=0, upper=ours["size"])
bought = operator.variable("bought", index=[theirs.index, demand.index], lower=0, upper=theirs["size"])

operator.minimize((bid * sold).sum() + (theirs.bid * bought).sum())
balance = operator.subject_to(sold.sum("plant") + bought.sum("rival") >= demand, name="balance")
price = balance.multiplier
producer.maximize(((price - ours.cost) * sold).sum())
