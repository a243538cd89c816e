"""How often the 90% interval for MSY covers the truth: python benchmarks/interval_coverage.py [STOCKS]

Each stock has its own r, K, start, history of fishing, length of series and index error.
"""

import sys

import joblib
import numpy as np
import pandas as pd

import fishopt

SCENARIO = {
    "model": {"map": {"B": "B + r*B*(1 - B/K) - F*B"}, "landings": {"B": "F*B"}},
    "parameters": {"r": {"min": 0.01, "max": 2}, "K": {"min": 100, "max": 1e7}},
    "initial": {"B": {"min": 10, "max": 1e7}},
    "controls": {"F": {"min": 0, "max": 1}},
    "fit": {"harvest": "exact", "stable": False},
}


def covered(seed: int) -> dict[str, float]:
    random = np.random.default_rng(seed)
    r, capacity, years = random.uniform(0.2, 0.8), 10 ** random.uniform(3, 5), random.integers(25, 46)
    rates = r * (0.1 + random.uniform(0.5, 0.9) * np.sin(np.linspace(0, random.uniform(0.75, 1) * np.pi, years)) ** 2)
    sizes = [capacity * random.uniform(0.6, 1)]
    for rate in (rates := rates * np.exp(random.normal(0, 0.1, years)))[:-1]:
        sizes.append(sizes[-1] * (1 + r * (1 - sizes[-1] / capacity) - rate))
    index = 1e-3 * np.array(sizes) * np.exp(random.normal(0, random.uniform(0.1, 0.3), years))
    table = pd.DataFrame({"year": 1980 + np.arange(years), "catch": rates * sizes, "cpue": index})
    found = {}
    for method in ("Hessian", "profile"):
        try:
            low, high = fishopt.fit(SCENARIO, data=table, profile=method == "profile").intervals["msy"]
            found[method] = float((low or 0) <= r * capacity / 4 <= (high or np.inf))
        except (fishopt.SolveError, KeyError):
            found[method] = np.nan
    return found


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 400
    results = pd.DataFrame(joblib.Parallel(-1)(map(joblib.delayed(covered), range(count))))
    for method, hits in results.items():
        print(f"{method}: covers {hits.mean():.1%} ± {hits.sem():.1%} of {hits.count()} stocks; {hits.isna().sum()} fits failed")
