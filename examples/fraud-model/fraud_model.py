"""Learns from history.csv which payments are fraud, and then judges each one on the service."""

import tomllib
from pathlib import Path

import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier

import graphtide
from graphtide.stream.client import KafkaSettings, follow_score_batches

# Train. The rows of `score` are in the order of the table's, so the labels line up.
history = pd.read_csv("history.csv")
past = graphtide.score(history, "graphtide.toml").to_pandas()
features = past.select_dtypes("number").columns
model = HistGradientBoostingClassifier(l2_regularization=1, early_stopping=False)
model.fit(past[features], history.fraud)
print(f"Trained on {len(past):,} payments and {len(features)} features", flush=True)

# Serve. The topic's rows have the same columns, made by the same code.
kafka = KafkaSettings(**tomllib.loads(Path("graphtide.toml").read_text()).get("kafka", {}))
trained_until = past.time.max()
for rows in follow_score_batches(kafka, group="fraud-model"):
    payments = pd.DataFrame(rows)
    payments["risk"] = model.predict_proba(payments[features].astype(float))[:, 1]
    for payment in payments[(payments.time > trained_until) & (payments.risk > 0.5)].itertuples():
        print(
            f"{payment.txn_id}: card {payment.source} paid {payment.weight:.2f} "
            f"at shop {payment.target}, risk {payment.risk:.0%}",
            flush=True,
        )
