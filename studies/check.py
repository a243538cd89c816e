"""Whether two methods found the same plan."""

from dataclasses import dataclass

import numpy as np

from fishopt.solvers.refinement import objective_size
from fishopt.studies.plan import Plan

OBJECTIVE_GAP = 1e-4
QUOTA_GAP = 5e-3


@dataclass(frozen=True)
class Check:
    agree: bool
    objective_gap: float
    quota_gap: float

    def sentence(self) -> str:
        gaps = f"their objectives differ by {self.objective_gap:.0e} and their quotas by at most {self.quota_gap:.0e} (both relative)"
        return f"The direct and indirect methods {'agree' if self.agree else 'disagree'}: {gaps}."


def cross_check(direct: Plan, indirect: Plan) -> Check:
    objective_gap = abs(direct.objective - indirect.objective) / objective_size(direct.outcome.solution)
    quotas, others = direct.quotas["quota"].astype(float), indirect.quotas["quota"].astype(float)
    # A closed fishery's quota is zero only to the solver's tolerance, so its gap is measured against the stock's others.
    by_stock = direct.stocks.groupby("stock")
    least = np.maximum(1e-2 * by_stock["landings"].transform("max"), 1e-4 * by_stock["biomass"].transform("max"))
    gaps = (quotas - others).abs() / np.maximum(quotas.abs(), least.astype(float)).clip(lower=1e-300)
    quota_gap = float(np.max(gaps.to_numpy(), initial=0.0))
    return Check(bool(objective_gap <= OBJECTIVE_GAP and quota_gap <= QUOTA_GAP), objective_gap, quota_gap)
