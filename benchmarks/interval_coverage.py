"""How often the 90% interval for MSY covers the truth: python benchmarks/interval_coverage.py [STOCKS]

Each stock has its own r, K, start, history of fishing, length of series and index error. Half as many again
have noise in their growth, to measure what process error gains and what its treatment costs.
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


def covered(seed: int, noise: float, fits: dict[str, dict]) -> dict[tuple[str, str], float]:
    random, shocks = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    r = random.uniform(0.2, 0.8)
    capacity = 10 ** random.uniform(3, 5)
    years = random.integers(25, 46)
    rates = r * (0.1 + random.uniform(0.5, 0.9) * np.sin(np.linspace(0, random.uniform(0.75, 1) * np.pi, years)) ** 2)
    sizes = [capacity * random.uniform(0.6, 1)]
    for rate in (rates := rates * np.exp(random.normal(0, 0.1, years)))[:-1]:
        sizes.append(sizes[-1] * (1 + r * (1 - sizes[-1] / capacity) - rate) * np.exp(shocks.normal(0, noise)))
    index = 1e-3 * np.array(sizes) * np.exp(random.normal(0, random.uniform(0.1, 0.3), years))
    table = pd.DataFrame({"year": 1980 + np.arange(years), "catch": rates * sizes, "cpue": index})
    found = {}
    truth = r * capacity / 4
    for name, options in fits.items():
        try:
            fit = fishopt.fit(SCENARIO, data=table, **options)
            low, high = fit.intervals["msy"]
            found |= {
                (name, "covers"): float((low or 0) <= truth <= (high or np.inf)),
                (name, "error"): fit.derived["msy"] / truth - 1,
            }
        except (fishopt.SolveError, KeyError):
            found |= {(name, "covers"): np.nan, (name, "error"): np.nan}
    return found


def report(count: int, noise: float, fits: dict[str, dict]) -> None:
    results = pd.DataFrame(joblib.Parallel(-1)(joblib.delayed(covered)(seed, noise, fits) for seed in range(count)))
    for name in fits:
        hits, bias = results[name, "covers"], results[name, "error"].median()
        print(
            f"noise {noise}, {name}: covers {hits.mean():.1%} ± {hits.sem():.1%} of {hits.count()} stocks; "
            f"median error {bias:+.1%}; {hits.isna().sum()} failed",
            flush=True,
        )


if __name__ == "__main__":
    stocks = int(sys.argv[1]) if sys.argv[1:] else 400
    report(stocks, 0.0, {"Hessian": {}, "profile": {"profile": True}})
    report(stocks // 2, 0.1, {"no process error": {}, "process error": {"settings": {"fit.process_sd": 0.1}}})
