"""What run returns, and how it is put to a committee."""

from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from fishopt.studies.advice.advice import Advice, Basis
from fishopt.studies.advice.constants import Constant
from fishopt.studies.fit.fit_result import Fit
from fishopt.studies.harvest_rules.rule_result import Rule
from fishopt.studies.plan.check import Check
from fishopt.studies.plan.plan_result import Plan
from fishopt.studies.result import Result, Table, readable, unique
from fishopt.studies.steady.reference_result import Reference
from fishopt.studies.steady.stability import Stability

CHIEF_WARNINGS = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run(Result):
    """A pure control problem has no advice. Advice from the data alone has no rule, and may lack a fit or a plan."""

    verb: ClassVar[str] = "run"
    advice: Advice | None
    rule: Rule | None
    fit: Fit | None
    stability: Stability | None = None
    reference: Reference | None = None
    plan: Plan | None = None  # the optimum if the estimates were exact
    indirect: Plan | None = None
    check: Check | None = None
    constants: list[Constant] = field(default_factory=list)
    full: bool = False

    @property
    def quotas(self) -> pd.DataFrame:
        """The plan's, which are not the advice."""
        return self.plan.quotas if self.plan else pd.DataFrame(columns=["year", "stock", "quota"])

    @property
    def price_of_uncertainty(self) -> pd.DataFrame:
        """For each stock, the optimum's first quota beside the advice, and the difference."""
        if not (self.advice and self.rule and len(self.quotas)):
            return pd.DataFrame(columns=["stock", "optimum", "advice", "price"])
        first = self.quotas.groupby("stock", sort=False)["quota"].first()
        optimum, advised = first.to_numpy(float), self.advice.quotas["quota"].to_numpy()
        return pd.DataFrame({"stock": first.index, "optimum": optimum, "advice": advised, "price": optimum - advised})

    @property
    def warnings(self) -> list[str]:
        """Those that bear most on the advice come first."""
        first = [*(self.advice.cautions if self.advice else ()), *self.cautions]
        first += self.rule.cautions if self.rule else ()
        if self.fit and self.advice and self.advice.basis is Basis.ASSESSMENT:
            first += self.fit.scenario.warnings
            first += [f'The fit fails the check "{name}".' for name in self.fit.failed_checks]
        return unique([*first, *(self.fit.warnings if self.fit else ()), *super().warnings])

    @property
    def chief_warnings(self) -> int | None:
        return None if self.full else CHIEF_WARNINGS

    def sections(self) -> dict[str, Any]:
        found: dict[str, Any] = {"constants": [asdict(each) for each in self.constants]}
        if self.check:
            found["check"] = asdict(self.check)
        if self.advice:
            found["advice"] = self.advice.section() | {"price_of_uncertainty": self.price_of_uncertainty}
        return found

    def sentences(self) -> list[str]:
        """The advice first."""
        if not (advice := self.advice):
            return [*(self.plan.sentences()[:1] if self.plan else ()), *([self.check.sentence()] if self.check else ())]
        quotas = " and ".join(
            f"{self.units.amount(row.quota)} of {row.stock}" if row.quota else f"no catch of {row.stock}"
            for row in advice.quotas.itertuples()
        )
        when = (
            advice.year if self.units.period == "year" and advice.year > 999 else f"{self.units.period} {advice.year}"
        )
        found = [f"Advice for {when}: {quotas}.", *self._risk(), f'Basis "{advice.basis}": {advice.explanation}']
        return found + self._status()

    def optimum_sentences(self) -> list[str]:
        """The price of uncertainty, in a sentence. Without a rule there is none."""
        quotas, shares = [], []
        for row in self.price_of_uncertainty.itertuples():
            quotas.append(f"{self.units.amount(row.optimum)} of {row.stock}")
            shares.append(round(row.price / row.optimum, 2) if row.optimum > 0 else -np.sign(row.advice))
            if row.optimum > 0 and row.advice > 0 and shares[-1]:
                quotas[-1] += f" (the advice is {abs(shares[-1]):.0%} {'less' if shares[-1] > 0 else 'more'})"
        if not quotas:
            return []
        if max(shares) > 0:
            remark = "What the advice holds back is the price of uncertainty."
        elif min(shares) < 0:
            remark = "Uncertainty has no price this year: the exact plan rebuilds faster than the rule."
        else:
            remark = "Uncertainty has no price this year."
        return [f"If the estimates were exact, the optimum would be {' and '.join(quotas)}. {remark}"]

    def constant_sentences(self) -> list[str]:
        found = []
        for constant in self.constants:
            levels = ", ".join(f"{self.name_of(name)} = {readable(at, 3)}" for name, at in constant.controls.items())
            levels += "" if constant.within_max_change else ", free of the limits on change"
            found.append(f"Over the best constant rate ({levels}) the plan gains {round(constant.gain, 4) + 0.0:.2%}.")
        return found

    def _risk(self) -> list[str]:
        if not (self.advice and self.rule):
            return []
        chosen, quotas, period = self.scenario.spec.risk, self.advice.quotas, self.units.period
        risks = [
            (_percent(row.yearly_risk) if row.yearly_risk else f"under {max(1 / chosen.draws, 1e-3):.1%}")
            + (f" for {row.stock}" if len(quotas) > 1 else "")
            for row in quotas.itertuples()
        ]
        return [
            f"Yearly risk: {' and '.join(risks)}. That is the highest chance, in any of {chosen.years} {period}s, "
            f"of being below the limit; {chosen.level:.0%} is accepted."
        ]

    def _status(self) -> list[str]:
        assert self.advice
        fit, plausible = self.fit, self.fit.plausible.get("B/Bmsy") if self.fit else None
        span = f"{_ratio(plausible[0])} to {_ratio(plausible[1])}" if plausible else ""
        if not self.advice.basis.has_a_rule:
            if fit and (fit.series["kind"] == "index").any():
                why = " ".join(fit.reasons) or "No index has a value in the last three years of the landings."
                return [f"Status: not known, because the fit is not accepted for advice. {why}"]
            known = f" B/Bmsy is plausibly anywhere from {span}." if span else ""
            return [f"Status: not known.{known} A survey, or the catch per unit of effort, would tell more."]
        found = []
        for row in self.reference.status.to_dict("records") if self.reference else ():
            suffix = f".{row['stock']}" if len(self.advice.quotas) > 1 else ""
            ratios = [
                f"{name} {_ratio(row[name])}{self._interval(name + suffix)}"
                for name in ("B/Bmsy", "F/Fmsy")
                if pd.notna(row[name])
            ]
            found += [f"Status of {row['stock']}: {', '.join(ratios)}."] if ratios else []
        if span:
            found.append(f"With the errors that such fits make on real stocks, B/Bmsy is plausibly {span}.")
        return found

    def _interval(self, name: str) -> str:
        if not self.fit or name not in self.fit.intervals:
            return ""
        low, high = ("open" if end is None else _ratio(end) for end in self.fit.intervals[name])
        return f" ({self.fit.original.spec.fit.level:.0%}: {low} to {high})"

    def tables(self) -> list[Table]:
        if not (advice := self.advice):
            return []
        quotas, options, mass = advice.quotas, advice.options.dropna(subset="quota"), self.units.mass
        with np.errstate(all="ignore"):
            changes = quotas["quota"] / (advice.last_quotas or quotas["recent_catch"]) - 1
        shown = pd.DataFrame(
            {
                "stock": quotas["stock"],
                "quota": quotas["quota"],
                "recent catch": quotas["recent_catch"],
                **({"counted from": advice.last_quotas} if advice.last_quotas else {}),
                "change": [f"{change:+.0%}" if np.isfinite(change) else "" for change in changes],
                "limited by": quotas["limited_by"].fillna("nothing"),
            }
        )
        catches = options[["stock", "option", "quota"]]
        if advice.basis.has_a_rule:
            catches = catches.assign(
                **{
                    "F/Fmsy": options["F/Fmsy"].map("{:.2f}".format),
                    f"B/Bmsy in {advice.year + 1}": options["B/Bmsy"].map("{:.2f}".format),
                    f"risk in {advice.year + 1}": options["risk"].map(_percent),
                }
            )
        units = {"quota": mass, "recent catch": mass, "counted from": mass}
        return [
            Table("shown-advice", "The advised quotas", shown, units, saved=False, digits=3),
            Table("shown-options", "Catch options", catches, units, saved=False, digits=3),
            Table("advice", "The advice", quotas.assign(year=advice.year, basis=advice.basis.value), shown=False),
            Table("catch-options", "Catch options", advice.options, shown=False),
        ]

    def _repr_html_(self) -> str:
        parts = self.parts() if self.full or not self.advice else [self]
        return self._as_html([table for part in parts for table in part.shown_tables()])

    def headline(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if advice := self.advice:
            found |= {"basis": advice.basis.value, "year": advice.year}
            for row in advice.quotas.to_dict("records"):
                stock = row.pop("stock")
                found |= {name + (f".{stock}" if len(advice.quotas) > 1 else ""): row[name] for name in row}
        for step in (step for step in self.steps if step is not self.rule):
            found |= {name: value for name, value in step.headline().items() if (step, name) != (self.fit, "objective")}
        return found


def _percent(share: float) -> str:
    """To the digits that a thousand futures give."""
    return f"{share:.1%}" if share < 0.1 else f"{share:.0%}"


def _ratio(value: float) -> str:
    """To two digits, so that 1.0 does not look exact."""
    return f"{value:#.2g}".rstrip(".") if value < 99 else f"{value:.0f}"
