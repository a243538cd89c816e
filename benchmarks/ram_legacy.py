"""The single-stock defaults on the RAM Legacy stocks: python benchmarks/ram_legacy.py [batch] [status]

`batch` fits every stock of ram_legacy.csv. `status` sets our class of B/Bmsy beside the assessments' own.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import fishopt

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
CLASSES = [0.8, 1.2]


def batch() -> None:
    began = time.perf_counter()
    table = fishopt.batch(data=DATA / "ram_legacy.csv").table
    enough = table[table["status"] != "bad input"]
    print(
        f"{len(table)} stocks in {time.perf_counter() - began:.0f} s; "
        f"{len(enough)} have enough data, and {(enough['status'] == 'ok').mean():.1%} of these fit"
    )
    print(
        table.loc[table["status"] != "ok", "reason"]
        .str.replace(r"\d+", "N", regex=True)
        .str[:110]
        .value_counts()
        .to_string()
    )


def status() -> None:
    data = pd.read_csv(DATA / "ram_legacy_v38_status.csv")
    known = data.dropna(subset=["B_over_Bmsy", "catch"]).groupby("stock").last()
    # Our status is that at the start of the year after the landings, so the last assessed year's are held back.
    data = data[data["year"] <= data["stock"].map(known["year"])]
    data = data.assign(catch=data["catch"].mask(data["year"] == data["stock"].map(known["year"])))
    truth = np.digitize(known["B_over_Bmsy"], CLASSES)
    print(
        f"always naming the commonest class: wrong for {1 - np.bincount(truth).max() / len(truth):.0%} of {len(truth)}"
    )
    for name, columns in (("landings alone", ["catch"]), ("with the index", ["catch", "total_biomass"])):
        ours = (
            fishopt.batch(data=data[["stock", "year", *columns]])
            .table.set_index("stock")["B/Bmsy"]
            .reindex(known.index)
        )
        wrong = (np.digitize(ours, CLASSES) != truth)[ours.notna()]
        print(f"{name}: wrong for {wrong.mean():.0%} of {len(wrong)} stocks; {ours.isna().sum()} had no fit")


if __name__ == "__main__":
    for part in (batch, status):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
