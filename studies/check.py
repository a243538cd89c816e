"""Whether two methods found the same plan."""

from dataclasses import dataclass, replace

import numpy as np

from fishopt.errors import SolveError
from fishopt.solvers.refinement import objective_size
from fishopt.studies.goal import Brief
from fishopt.studies.plan import Plan, solved

OBJECTIVE_GAP = 1e-4
QUOTA_GAP = 5e-3
_MORE_STARTS = 6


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


def checked_plan(brief: Brief) -> tuple[Plan, Plan, Check]:
    """The plan by both methods. Unless they agree, there is no answer."""
    direct = solved(brief, brief.options("direct"))
    try:
        direct, indirect = reconciled(direct, solved(brief, brief.options("indirect")))
    except SolveError as error:
        raise SolveError(f"The indirect method could not confirm the plan, so no quota is advised. {error}", error.last_iterate) from None
    if not (check := cross_check(direct, indirect)).agree:
        raise SolveError(
            f"{check.sentence()} No quota is advised. The problem may have several optima, or too coarse a mesh: see "
            "fishopt compare, raise plan.starts, or leave plan.intervals out.",
            direct.outcome.solution,
        )
    return direct, indirect, check


def reconciled(direct: Plan, indirect: Plan) -> tuple[Plan, Plan]:
    """Where the methods differ, each gets one more try, still from guesses of its own."""
    brief, check = direct.brief, cross_check(direct, indirect)
    if check.agree or direct.options.intervals:
        return direct, indirect
    if check.objective_gap <= OBJECTIVE_GAP:  # a switch that hardly moves the objective can still move a quota
        changes: list[dict] = [{"tolerance": max(direct.options.tolerance / 100, 1e-10)}] * 2
    else:  # the poorer one may have stopped at a local optimum
        changes = [{"starts": max(_MORE_STARTS, 2 * direct.options.starts)}, {}]
        changes = changes if brief.goal.sense * (direct.objective - indirect.objective) > 0 else changes[::-1]
    try:
        first, second = (solved(brief, replace(plan.options, **change)) if change else plan for plan, change in zip((direct, indirect), changes))
    except SolveError:
        return direct, indirect
    return first, second
