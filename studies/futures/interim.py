"""The years between the data and the advice, whose landings are known or already set."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fishopt.errors import InputError
from fishopt.scenarios.scenario import Scenario
from fishopt.studies.fit.fitted import FittedScenario
from fishopt.studies.futures.draws import Sampler, unfit_for_quotas
from fishopt.studies.futures.operating_model import fixed
from fishopt.studies.plan.goal import planning_problem
from fishopt.studies.stocks.fisheries import ReferencePoints


@dataclass(frozen=True)
class AfterInterim:
    """A fit's draws, each carried through the interim years with noise of its own."""

    sampler: Sampler
    landings: np.ndarray  # (years, stocks)

    def draw(self, present: Mapping[str, float], count: int, random: np.random.Generator) -> dict[str, np.ndarray]:
        years = len(self.landings)
        futures = self.sampler.futures(count, years, random)
        ends = futures.under(fixed(self.landings), years, self.sampler.past).final
        lasting = {name: values for name, values in futures.samples.items() if values.ndim == 1}
        return lasting | dict(zip(self.sampler.system.start_names, ends))


def interim_landings(scenario: Scenario) -> np.ndarray:
    """(years, stocks)"""
    given, stocks = scenario.spec.advice.interim, scenario.model.landings
    if len({len(given.get(stock, [])) for stock in stocks}) > 1:
        raise InputError(f"advice.interim: give the same number of years for each of {', '.join(stocks)}.")
    return np.array([given.get(stock, []) for stock in stocks], dtype=float).T


def after_interim(fitted: Scenario, references: ReferencePoints | None) -> Scenario:
    """The scenario at the start of the advised year."""
    if not len(landings := interim_landings(fitted)):
        return fitted
    if obstacle := unfit_for_quotas(fitted):
        raise InputError(f"advice.interim: {obstacle}")
    sampler = Sampler(planning_problem(fitted.with_settings({"plan.horizon": 1})), references, {})
    system, state = sampler.system, sampler.state
    for year, wanted in enumerate(landings):
        fished = sampler.expected_at(state, wanted[:, None], year)
        for label, landed, quota in zip(sampler.labels, fished.landings[:, 0], wanted):
            if not landed >= 0.99 * quota:
                raise InputError(
                    f"advice.interim: by the estimates, {label} can supply at most {landed:,.4g} in "
                    f"{system.start_year + year}, not {quota:,.4g}. Check that number and its unit."
                )
        state = fished.states
    settings: dict = dict(zip(system.start_names, state[:, 0].tolist()))
    settings |= {
        "plan.start": system.start_year + len(landings),
        "model.first_year": system.start_year - int(system.clock),
    }
    if fitted.spec.plan.last_quota == "present":
        settings["plan.last_quota"] = dict(zip(system.model.landings, landings[-1].tolist()))
    later = fitted.with_settings(settings)
    if isinstance(later, FittedScenario) and later.spread:
        return replace(later, spread=AfterInterim(sampler, landings))
    return later
