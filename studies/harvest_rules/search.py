"""The best member of a family of rules, under a limit on each stock's yearly risk. This is the direct method.

Every member meets the same futures. The limit is put on a quantile of the biomass, which unlike a count of futures
changes smoothly with the rule.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from fishopt.errors import SolveError
from fishopt.formulations.plan import continuous_rate
from fishopt.studies.futures.draws import Sampler
from fishopt.studies.futures.operating_model import OperatingModel, Policy, Record, View
from fishopt.studies.harvest_rules.changes import ChangeLimits
from fishopt.studies.harvest_rules.families import Family, TargetAndTrigger, Written
from fishopt.studies.harvest_rules.rivals import at_rates
from fishopt.studies.progress import announce

LATER_YEARS = 15  # simulated beyond risk.years, so that a rule gains nothing by cashing the stock in
_LATER_FUTURES = 200
_LAST_YEARS = 5  # whose mean payoff is taken to go on for ever
_UNDISCOUNTED_YEARS = 25  # for which it goes on, if there is no discount
_MARGIN = 2.0  # standard errors, by which the risk on the tuning futures stays under the limit
_SLACK = 0.02  # by which the log biomass may lie under a closure's, where that only just meets the limit
_INSIDE = 0.005  # by which the search aims above the limit, since a quantile is too rough to be met exactly
_SHORTFALL_PRICE = 3.0  # in shares of the objective, for each unit of log biomass
_PASSES = 2  # at landing each quota while tuning; the rule is scored with exact landings
_LATER_PASSES = 1


@dataclass(frozen=True)
class TunedRule:
    family: Family
    numbers: np.ndarray
    changes: ChangeLimits
    rebuilt_in: list[int | None]  # for each stock, the years that a closure takes to meet the limit: 0 if it does now
    closes: np.ndarray  # whether each stock's fishery closes below its limit
    is_safe: np.ndarray  # whether each stock's limit was met in tuning
    at_the_limit: np.ndarray  # whether that limit held the rule back

    def __call__(self, view: View) -> np.ndarray:
        return limited(self.family, self.numbers, self.changes)(view)


def limited(family: Family, numbers: np.ndarray, changes: ChangeLimits) -> Policy:
    triggers = family.triggers(numbers)[:, None]
    return lambda view: changes.applied(family.quotas(numbers, view), view, view.biomass < triggers)


def expected_objective(
    sampler: Sampler, futures: OperatingModel, policy: Policy, record: Record, passes: int = 0
) -> float:
    """The plan's objective without end: the record's years, further years on fewer futures, and a perpetuity."""
    goal = sampler.planning.goal
    later = futures.few(_LATER_FUTURES).continued(policy, record, LATER_YEARS, passes)
    yearly = np.append(record.discounted.mean(axis=1), later.discounted.mean(axis=1))
    factor = math.exp(-continuous_rate(goal.discount, sampler.system.model.discrete))
    endless = 1 / (1 - factor) if factor < 1 else _UNDISCOUNTED_YEARS
    return float(
        yearly @ factor ** np.arange(len(yearly)) + factor ** len(yearly) * endless * yearly[-_LAST_YEARS:].mean()
    )


def tuned_rule(sampler: Sampler) -> TunedRule:
    announce("Tuning the harvest rule")
    chosen, spec = sampler.chosen, sampler.planning.scenario.spec
    futures = sampler.futures(chosen.tuning_draws, chosen.years + LATER_YEARS, np.random.default_rng([chosen.seed, 1]))
    level = max(chosen.level - _MARGIN * math.sqrt(chosen.level * (1 - chosen.level) / futures.count), chosen.level / 3)
    needed, rebuilt_in, closes = _from_closures(sampler, futures, level)
    closes &= spec.advice.close_below_limit
    family: Family = Written(sampler) if spec.rule.quota else TargetAndTrigger.of(sampler, closes)
    changes, (low, high) = ChangeLimits.of(sampler.planning), family.bounds
    tried: dict[bytes, tuple[float, np.ndarray, np.ndarray]] = {}

    def scored(numbers: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """What is to be minimised, each stock's room above its limit, and the numbers."""
        if numbers.tobytes() not in tried:
            policy = limited(family, numbers, changes)
            with np.errstate(all="ignore"):
                record = futures.under(policy, chosen.years, sampler.past, _PASSES)
                cost = sampler.planning.goal.sense * expected_objective(sampler, futures, policy, record, _LATER_PASSES)
            room = np.minimum((_lower_quantiles(futures, record, level) - needed).min(axis=0), 1.0)
            tried[numbers.tobytes()] = (cost if math.isfinite(cost) else math.inf, room, numbers)
            announce("Tuning the harvest rule", len(tried), max(len(tried), budget))
        return tried[numbers.tobytes()]

    def best() -> tuple[float, np.ndarray, np.ndarray]:
        return min(tried.values(), key=lambda each: (each[0] == math.inf, round(_shortfall(each[1]), 3), each[0]))

    def most_promising() -> tuple[float, np.ndarray, np.ndarray]:
        """A rule that only just breaks the limit may be far better than any that is known to keep it."""
        size = abs(min(each[0] for each in tried.values()))
        return min(tried.values(), key=lambda each: each[0] + _SHORTFALL_PRICE * size * _shortfall(each[1]))

    starts = family.starts()
    # A user's rule may be compared with a closed form, so it is found more exactly than futures can warrant.
    radius, more = (1e-4, 60 * len(low)) if spec.rule.quota else (0.01, 10 + 9 * len(low))
    budget = len(starts) + more
    for numbers in starts:
        scored(numbers)
    if best()[0] == math.inf:
        raise SolveError(
            "No rule was found: the plan's objective has no finite value in the futures of any that was tried."
        )
    if (free := low < high).any():
        first, _, origin = most_promising()
        size = max(abs(first), 1e-3 * max(abs(each[0]) for each in tried.values() if each[0] < math.inf), 1e-300)

        def at(shares: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            numbers = origin.copy()
            numbers[free] = low[free] + shares.clip(0, 1) * (high - low)[free]
            return scored(numbers)

        optimize.minimize(
            lambda shares: min((at(shares)[0] - first) / size, 10.0),
            ((origin - low)[free] / (high - low)[free]),
            method="COBYQA",
            bounds=optimize.Bounds(np.zeros(free.sum()), np.ones(free.sum())),
            constraints=optimize.NonlinearConstraint(lambda shares: at(shares)[1], _INSIDE, np.inf),
            options={"maxfev": more, "initial_tr_radius": 0.1, "final_tr_radius": radius},
        )
        safe, bold = best()[2], most_promising()[2]
        for share in (0.9, 0.7, 0.4) if (safe != bold).any() else ():
            if not _shortfall(scored(safe + share * (bold - safe))[1]):
                break
    _, room, numbers = best()
    return TunedRule(family, numbers, changes, rebuilt_in, closes, room > -_SLACK, room < 2 * _SLACK)


def _shortfall(room: np.ndarray) -> float:
    return float(np.maximum(-room - 2e-3, 0).sum())


def _lower_quantiles(futures: OperatingModel, record: Record, level: float) -> np.ndarray:
    """Of the logarithm of the biomass over the limit, (years, stocks). The risk is within `level` where it is >= 0."""
    with np.errstate(all="ignore"):
        ratios, rank = np.nan_to_num(record.biomass / futures.limits, nan=1e3), int(level * futures.count)
    return np.log(np.partition(ratios, rank, axis=2)[:, :, rank].clip(1e-3, 1e3))


def _from_closures(
    sampler: Sampler, futures: OperatingModel, level: float
) -> tuple[np.ndarray, list[int | None], np.ndarray]:
    """What closing each fishery would do, while the others go on as now, or at Fmsy if that is less.

    Gives the quantile that each year and stock must reach; the years until the limit can be met; and whether the
    closure is harmless to the other stocks.
    """
    years, accepted, stocks = sampler.chosen.years, sampler.chosen.level, len(sampler.labels)
    usual = sampler.fmsy if sampler.present_rates is None else np.minimum(sampler.present_rates, sampler.fmsy)

    def risks(record: Record) -> np.ndarray:
        return (record.biomass < futures.limits).mean(axis=2)

    def under(rates: np.ndarray) -> Record:
        return futures.under(at_rates(sampler, rates), years + LATER_YEARS, sampler.past, _PASSES)

    tolerated = np.maximum(risks(under(usual))[:years].max(axis=0), accepted) if stocks > 1 else np.ones(1)
    needed, closes = np.zeros((years, stocks)), np.ones(stocks, dtype=bool)
    rebuilt_in: list[int | None] = []
    for k, control in enumerate(sampler.fishing.control_of):
        record = under(np.where(np.arange(len(usual)) == control, 0.0, usual))
        closes[k] = not np.delete(risks(record)[:years].max(axis=0) > tolerated, k).any()
        too_high = risks(record)[:, k] > accepted
        safe_years = np.flatnonzero(~too_high)
        first = int(safe_years[0]) if len(safe_years) else None
        rebuilt_in.append(first and first + 1)
        needed[:, k] = np.minimum(_lower_quantiles(futures, record, level)[:years, k] - _SLACK, 0.0)
        if stocks > 1:  # the other fisheries may yet help it
            needed[first or 0 :, k] = np.where(too_high[first or 0 : years], 0.0, needed[first or 0 :, k])
        needed[: min(years if first is None else first, years - 1), k] = -np.inf
    return needed, rebuilt_in, closes
