"""How often the defaults' 90% intervals cover the truth: python benchmarks/interval_coverage.py [STOCKS]

Each stock has its own r, K, start, history of fishing, length of series, index error and process sd, from 0.02 to 0.3.
The fit is told none of them.
"""

import sys

import joblib
import numpy as np
import pandas as pd
from simulated import history, logistic_stock

import fishopt


def one_stock(seed: int) -> dict[str, float]:
    random = np.random.default_rng(seed)
    stock = logistic_stock(random, random.uniform(0.02, 0.3))
    shape = (random.integers(25, 46), random.uniform(1.2, 2.0), random.uniform(0.75, 1), random.uniform(0.1, 0.3))
    try:
        fit = fishopt.fit(data=history(stock, random, *shape))
    except fishopt.SolveError:
        return {"failed": 1}
    found = {"failed": 0, "accepted": fit.accepted, "from the posterior": fit.interval_method == "posterior"}
    for name, truth in (("msy", stock.msy), ("B/Bmsy", stock.status)):
        low, high = fit.intervals[name][0] or 1e-300, fit.intervals[name][1] or np.inf
        found |= {f"{name} covered": low <= truth <= high, f"{name} width": high / low}
    return found


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    results = pd.DataFrame(joblib.Parallel(-1)(map(joblib.delayed(one_stock), range(count)))).astype(float)
    for name, column in results.items():
        is_width = str(name).endswith("width")
        print(
            f"{name}: "
            + (f"a factor of {column.median():.2f}" if is_width else f"{column.mean():.1%} ± {column.sem():.1%}")
        )
