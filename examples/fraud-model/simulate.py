"""Writes invented card payments: 20 labelled days to history.csv, and 5 more to live.csv."""

import random
from datetime import UTC, datetime, timedelta

import pandas as pd

START, LIVE = datetime(2026, 3, 1, tzinfo=UTC), datetime(2026, 3, 21, tzinfo=UTC)

draw, payments = random.Random(1), []
for card in range(300):
    habit, haunts = draw.lognormvariate(3, 1), draw.sample(range(150), 4)
    for _ in range(40):
        time = START + timedelta(seconds=draw.randrange(25 * 86_400))
        payments.append((time, card, draw.choice(haunts), habit * draw.lognormvariate(0, 0.5), 0))
    if card % 3 == 0:  # a thief spends more than its owner does, in other shops, within hours
        stolen = START + timedelta(seconds=draw.randrange(3 * 86_400, 24 * 86_400))
        for _ in range(3):
            time = stolen + timedelta(seconds=draw.randrange(4 * 3_600))
            payments.append((time, card, draw.randrange(150), habit * draw.uniform(2, 6), 1))

table = pd.DataFrame(sorted(payments), columns=["time", "card", "shop", "amount", "fraud"])
table = table.rename_axis("txn_id").round({"amount": 2})
table[table.time < LIVE].to_csv("history.csv")
table[table.time >= LIVE].to_csv("live.csv")
