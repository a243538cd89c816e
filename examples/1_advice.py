"""Advice from a table of landings and a survey. The table is made up here; use pd.read_csv for your own."""

import numpy as np
import pandas as pd

import fishopt

random, biomass, rows = np.random.default_rng(1), 9000.0, []
for year, rate in zip(range(1995, 2025), 0.05 + 0.3 * np.sin(np.linspace(0, 2.6, 30)) ** 2):
    rows.append((year, rate * biomass, 0.01 * biomass * random.lognormal(0, 0.1)))
    biomass += 0.5 * biomass * (1 - biomass / 10_000) - rate * biomass

result = fishopt.run(data=pd.DataFrame(rows, columns=["year", "catch (t)", "survey"]))
print(*result.sentences(), sep="\n")
print(result.advice.options.round(2))
fishopt.save(result, "results/example")
