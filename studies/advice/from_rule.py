"""Advice from the tuned rule, with the catch options beside it."""

import numpy as np
import pandas as pd

from fishopt.errors import SolveError
from fishopt.studies.advice.advice import Advice, Basis
from fishopt.studies.futures.draws import Sampler
from fishopt.studies.futures.operating_model import OperatingModel, fixed
from fishopt.studies.harvest_rules.rivals import ices_rule
from fishopt.studies.harvest_rules.rule import fresh_futures, present_view, rule_result
from fishopt.studies.harvest_rules.rule_result import OURS, Rule
from fishopt.studies.harvest_rules.search import TunedRule, tuned_rule

_FAR_ABOVE = 1.5  # times the recent catch
_EXPLANATIONS = {
    Basis.ASSESSMENT: "a harvest rule, tuned on an accepted fit to landings and an index.",
    Basis.MODEL: "a harvest rule, tuned on the scenario. No index checks it, so it rests on the assumptions.",
}


def advice_from_rule(sampler: Sampler, basis: Basis) -> tuple[Advice, Rule]:
    found, futures = tuned_rule(sampler), fresh_futures(sampler)
    rule = rule_result(sampler, futures, found)
    risks = rule.scores.loc[rule.scores["policy"] == OURS, "yearly_risk"].to_numpy()
    if not found.is_safe.all():
        unsafe = [f"{label} ({risk:.0%})" for label, risk, ok in zip(sampler.labels, risks, found.is_safe) if not ok]
        raise SolveError(
            f"No rule was found that keeps the yearly risk to {' and '.join(unsafe)} within "
            f"{sampler.chosen.level:.0%}, so no quota is advised. Loosen the limits on change or [rule], or raise "
            "risk.level. fishopt rule shows the safest that was found."
        )
    advised = rule.present["quota"].to_numpy()
    columns = {"quota": advised, "recent_catch": sampler.recent, "yearly_risk": risks}
    quotas = pd.DataFrame({"stock": sampler.labels, **columns, "limited_by": _limited_by(sampler, found, advised)})
    options = _options(sampler, futures, advised)
    cautions = _cautions(sampler, found, advised)
    last = () if np.allclose(sampler.past.quotas, sampler.recent, equal_nan=True) else tuple(sampler.past.quotas)
    return Advice(basis, sampler.system.start_year, quotas, options, _EXPLANATIONS[basis], cautions, last), rule


def _limited_by(sampler: Sampler, rule: TunedRule, advised: np.ndarray) -> list[str | None]:
    """For each stock, what set its quota. None if it was the objective alone."""
    view = present_view(sampler)
    wanted, triggers = rule.family.quotas(rule.numbers, view)[:, 0], rule.family.triggers(rule.numbers)
    found = []
    for k, quota in enumerate(advised):
        reasons = {
            "the closure below the limit": quota == 0 and sampler.biomass[k] < sampler.limits[k],
            "the reopening": quota < wanted[k] and quota == rule.changes.reopening * wanted[k],
            "the limit on rises": quota < wanted[k],
            "the limit on cuts": quota > wanted[k],
            "the limit on risk": rule.at_the_limit[k],
            "the trigger": sampler.biomass[k] < triggers[k],
            "the highest rate allowed": rule.family.at_highest_rate(rule.numbers)[k],
        }
        found.append(next((reason for reason, holds in reasons.items() if holds), None))
    return found


def _options(sampler: Sampler, futures: OperatingModel, advised: np.ndarray) -> pd.DataFrame:
    """One stock's quota moves at a time. The ratios are at the estimates, and the risk is over the futures."""
    fishing = sampler.fishing
    advised_rates = sampler.expected_at(sampler.state, advised[:, None]).rates[:, 0]
    by_ices, rows = ices_rule(sampler, futures)(present_view(sampler))[:, 0], []
    for k, (label, control) in enumerate(zip(sampler.labels, fishing.control_of)):
        fmsy, bmsy = sampler.at_msy("Fmsy")[k], sampler.at_msy("Bmsy")[k]
        rates = np.where(np.arange(len(advised_rates)) == control, fmsy, advised_rates)
        at_fmsy = sampler.expected(sampler.state, rates[:, None]).landings[k, 0]
        named = {"zero": 0.0, "recent catch": sampler.recent[k], "advice": advised[k], "Fmsy": at_fmsy}
        for name, quota in (named | {"ICES rule": by_ices[k]}).items():
            if np.isnan(quota):
                continue
            # Where stocks share a control, the others' quotas must not stop it first.
            quotas = np.where(fishing.control_of == control, np.inf, advised)
            quotas = advised.copy() if name == "advice" else np.where(np.arange(len(advised)) == k, quota, quotas)
            year = sampler.expected_at(sampler.state, np.minimum(quotas, 1e3 * sampler.biomass)[:, None])
            record = futures.under(fixed(np.minimum(quotas, 1e3 * sampler.biomass)[None]), 1, sampler.past)
            risk = (record.biomass[0, k] < futures.limits[k]).mean()
            rows.append((label, name, quota, year.rates[control, 0] / fmsy, year.biomass[k, 0] / bmsy, risk))
    return pd.DataFrame(rows, columns=["stock", "option", "quota", "F/Fmsy", "B/Bmsy", "risk"])


def _cautions(sampler: Sampler, rule: TunedRule, advised: np.ndarray) -> tuple[str, ...]:
    found = []
    for k, (label, quota, recent) in enumerate(zip(sampler.labels, advised, sampler.recent)):
        if rule.changes.rise is None and quota > _FAR_ABOVE * recent > 0:
            found.append(
                f"The quota of {label} is {quota / recent:.1f} times its recent catch, and the scenario sets no limit "
                "on rises. plan.max_increase sets one."
            )
        if quota > 0 and sampler.biomass[k] < sampler.limits[k]:
            harms = sampler.planning.scenario.spec.advice.close_below_limit and not rule.closes[k]
            why = "a closure would endanger another stock" if harms else "the scenario's rule allows it"
            found.append(f"{label} is fished although it is below its limit, because {why}.")
    return tuple(found)
