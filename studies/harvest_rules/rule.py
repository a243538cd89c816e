"""The best feedback rule under a limit on risk: by search over a family, or by Bellman's equation."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from fishopt.errors import InputError, suggestion
from fishopt.scenarios.loading import DataLike, ScenarioLike, Settings, load
from fishopt.studies.first_fit import fitted_first
from fishopt.studies.futures.draws import Sampler, unfit_for_quotas
from fishopt.studies.futures.interim import after_interim
from fishopt.studies.futures.operating_model import CEILING, OperatingModel, Policy, View
from fishopt.studies.futures.scores import fans, scores
from fishopt.studies.harvest_rules.programming import best_rule, require_small
from fishopt.studies.harvest_rules.rivals import rivals
from fishopt.studies.harvest_rules.rule_result import OURS, Rule
from fishopt.studies.harvest_rules.search import LATER_YEARS, TunedRule, expected_objective, tuned_rule
from fishopt.studies.plan.goal import planning_problem
from fishopt.studies.progress import announce
from fishopt.studies.ranges import ranges_of

METHODS = ("search", "bellman")
_POLICY_POINTS = 101
_FACTORS = (0.25, 0.5, 0.75, 1.25, 1.5, 2.0)  # on the rule's quotas, along the trade-off


def rule(
    scenario: ScenarioLike = None, *, data: DataLike = None, settings: Settings = None, method: str = "search"
) -> Rule:
    """The rule for setting quotas that does best on average, while each stock's yearly risk stays within its limit.

    Args:
        scenario: A bundled name, a path, a dict or a loaded scenario. By default anchovy-bonito.
        data: A path or a DataFrame, or a list of them, in place of the scenario's table.
        settings: Changes to the scenario's keys, as in {"risk.level": 0.1}.
        method: "search" tunes a simple rule under all the uncertainty. "bellman" finds the best of all rules for one
            or two states, if the parameters were known and the state seen exactly.

    Returns:
        The rule's `parameters` and its `policy` as a table, with its `scores` beside its rivals' on fresh futures.
    """
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}; {suggestion(str(method), METHODS)}")
    loaded = load(scenario, data=data, settings=settings)
    if obstacle := unfit_for_quotas(loaded):
        raise InputError(f"rule sets quotas. {obstacle}")
    if method == "bellman":
        require_small(loaded)
    ranges = ranges_of(loaded, None, loaded.spec.risk.vary)
    fitted, steps = fitted_first(loaded)
    references = steps[0].references if steps else None
    fitted = after_interim(fitted, references)
    # A rule has no horizon, so the plan need not have one.
    planning = planning_problem(fitted if fitted.spec.plan.horizon else fitted.with_settings({"plan.horizon": 1}))
    sampler = Sampler(planning, references, ranges)
    if method == "bellman":
        return replace(_by_bellman(sampler), steps=steps)
    found, futures = tuned_rule(sampler), fresh_futures(sampler)
    return replace(rule_result(sampler, futures, found), trade_off=_trade_off(sampler, futures, found), steps=steps)


def fresh_futures(sampler: Sampler) -> OperatingModel:
    chosen = sampler.chosen
    return sampler.futures(chosen.draws, chosen.years + LATER_YEARS, np.random.default_rng([chosen.seed, 2]))


def present_view(sampler: Sampler) -> View:
    past = sampler.past
    return View(0, sampler.state, sampler.biomass[:, None], past.quotas[:, None], np.reshape(past.open_for, (-1, 1)))


def rule_result(sampler: Sampler, futures: OperatingModel, found: TunedRule) -> Rule:
    first_year, level = sampler.system.start_year, sampler.chosen.level
    rebuilt = {
        label: years and first_year + years for label, years in zip(sampler.labels, found.rebuilt_in) if years != 0
    }
    result = _scored(sampler, futures, found, lambda view: found.family.quotas(found.numbers, view), {})
    cautions = []
    for row, is_safe in zip(result.scores[: len(sampler.labels)].itertuples(), found.is_safe):
        missed = f"Even with no fishing, the risk that {row.stock} is below its limit is above {level:.0%}"
        if rebuilt.get(row.stock):
            cautions.append(
                f"{missed} at first. It can be rebuilt by {rebuilt[row.stock]}, and the limit applies from then."
            )
        elif row.stock in rebuilt:
            cautions.append(
                f"{missed} for {sampler.chosen.years + LATER_YEARS} years. The rule rebuilds it as fast as it can."
            )
        elif not is_safe or row.yearly_risk - 2 * row.yearly_risk_error > level:
            cautions.append(
                f"No rule that was found keeps the yearly risk to {row.stock} within {level:.0%}: "
                f"it is {row.yearly_risk:.1%}."
            )
    return replace(
        result,
        parameters=dict(zip(found.family.names, found.numbers.tolist())),
        description=found.family.sentences(found.numbers),
        rebuilt_by=rebuilt,
        cautions=(*cautions, *result.cautions),
    )


def _scored(
    sampler: Sampler, futures: OperatingModel, policy: Policy, unlimited: Policy, others: Mapping[str, Policy]
) -> Rule:
    announce("Scoring the rule on fresh futures")
    policies = {OURS: policy, **others, **rivals(sampler, futures)}
    with np.errstate(all="ignore"):
        records = {name: futures.under(each, sampler.chosen.years, sampler.past) for name, each in policies.items()}
        objective = expected_objective(sampler, futures, policy, records[OURS])
    present = {"biomass": sampler.biomass, "limit": sampler.limits, "quota": policy(present_view(sampler))[:, 0]}
    notes = sampler.notes()
    if (runaway := (records[OURS].biomass >= futures.ceilings).any(axis=(0, 1)).mean()) > 0.005:
        notes.append(
            f"In {runaway:.0%} of the futures a stock grows without limit, and is held at {CEILING} times its Bmsy. "
            "The data say little about crowding, so mean yields are too high."
        )
    return Rule(
        scenario=sampler.planning.scenario,
        cautions=tuple(notes),
        assumed=(*sampler.planning.assumptions, *sampler.assumptions()),
        method="search",
        aim=sampler.planning.aim,
        parameters={},
        objective=objective,
        description=[],
        policy=_policy_table(sampler, futures, unlimited),
        present=pd.DataFrame({"stock": sampler.labels, **present}),
        scores=scores(sampler, futures, records),
        fans=fans(sampler, {OURS: records[OURS]}),
    )


def _policy_table(sampler: Sampler, futures: OperatingModel, policy: Policy) -> pd.DataFrame:
    frames, now = [], present_view(sampler)
    for row, label in enumerate(sampler.labels):
        factors = np.ones((len(sampler.labels), _POLICY_POINTS))
        factors[row] = np.linspace(0, 2, _POLICY_POINTS)
        view = replace(now, states=now.states * factors[futures.seen_with], biomass=now.biomass * factors)
        frames.append(pd.DataFrame({"stock": label, "biomass": view.biomass[row], "quota": policy(view)[row]}))
    return pd.concat(frames, ignore_index=True)


def _trade_off(sampler: Sampler, futures: OperatingModel, found: TunedRule) -> pd.DataFrame:
    """The rule with all its quotas scaled, and the rivals. The risk is that of the stock most at risk."""
    announce("Tracing the trade-off with risk")
    triggers = found.family.triggers(found.numbers)[:, None]

    def scaled(factor: float) -> Policy:
        return lambda view: found.changes.applied(
            factor * found.family.quotas(found.numbers, view), view, view.biomass < triggers
        )

    policies = [(OURS, factor, scaled(factor)) for factor in sorted((1.0, *_FACTORS))]
    rows = []
    for name, factor, policy in [*policies, *((name, 1.0, each) for name, each in rivals(sampler, futures).items())]:
        with np.errstate(all="ignore"):
            record = futures.under(policy, sampler.chosen.years, sampler.past)
            objective = expected_objective(sampler, futures, policy, record)
        rows.append((name, factor, objective, (record.biomass < futures.limits).mean(axis=2).max()))
    return pd.DataFrame(rows, columns=["policy", "factor", "objective", "yearly_risk"])


def _by_bellman(uncertain: Sampler) -> Rule:
    """Beside it stands the simple rule, tuned once with the same knowledge and once under all the uncertainty."""
    planning = uncertain.planning
    free = replace(planning, goal=replace(planning.goal, max_change=None, max_increase=None))
    sampler = Sampler(free, uncertain.references, {}, known=True)
    futures = fresh_futures(sampler)
    best, simple = best_rule(sampler, futures), tuned_rule(sampler)
    result = _scored(sampler, futures, best, best, {"simple rule": simple})

    def worth(sampler: Sampler, futures: OperatingModel, policy: Policy) -> float:
        with np.errstate(all="ignore"):
            record = futures.under(policy, sampler.chosen.years, sampler.past)
            return -planning.goal.sense * expected_objective(sampler, futures, policy, record)

    ideal, known = -planning.goal.sense * result.objective, worth(sampler, futures, simple)
    real = worth(uncertain, fresh_futures(uncertain), tuned_rule(uncertain))
    cautions = ["Bellman's rule takes the parameters as known and the state as seen exactly, so it is no advice."]
    if planning.goal.most_rise is not None:
        cautions.append("Bellman's rule ignores the limits on change.")
    if best.solved.change > 1e-2:
        cautions.append(f"The finest grid still changed the value by {best.solved.change:.0%}.")
    quotas = " and ".join(f"{result.units.amount(row.quota)} of {row.stock}" for row in result.present.itertuples())
    return replace(
        result,
        method="bellman",
        objective=result.objective if best.price or planning.goal.discount <= 0 else best.objective,
        description=[
            f"Bellman's equation, on {best.solved.values.size:,} points, gives {quotas} at the present state."
        ],
        given_up=(ideal - known) / abs(ideal),
        cost_of_uncertainty=(known - real) / abs(ideal),
        cautions=(*cautions, *result.cautions),
    )
