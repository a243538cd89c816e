"""The single-stock defaults on every stock of the RAM Legacy database: python benchmarks/ram_legacy.py"""

import time
from pathlib import Path

import fishopt

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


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


if __name__ == "__main__":
    batch()
