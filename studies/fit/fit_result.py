"""What a fit found, and how far it can be trusted."""

from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from fishopt.scenarios.scenario import Scenario
from fishopt.studies.fit.diagnostics import Retrospective
from fishopt.studies.fit.fitted import FittedScenario
from fishopt.studies.result import Result, Table
from fishopt.studies.stocks.fisheries import ReferencePoints


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result):
    """`scenario` holds the estimates, and starts at the end of the data. An open end of an interval is None."""

    verb: ClassVar[str] = "fit"
    scenario: FittedScenario
    original: Scenario
    understood: str
    estimates: dict[str, float]  # of a yearly value, the last
    objective: float
    intervals: dict[str, tuple[float | None, float | None]]
    undetermined: list[str]
    standard_errors: dict[str, float]
    series: pd.DataFrame  # year, series, kind, observed, fitted, residual
    residual_tests: pd.DataFrame
    aic: float | None
    stable: bool
    interval_method: str = "hessian"
    derived: dict[str, float] = field(default_factory=dict)
    set_by_prior: list[str] = field(default_factory=list)
    misfit: float | None = None  # half the sum of squared standardised residuals and priors
    binding: bool = False  # whether the stability inequalities changed the fit
    multiplier: float | None = None  # the largest modulus on the yearly orbit, or at a map's equilibrium
    starts: int = 1
    agreeing: int = 1
    backend: str = "scipy"
    solver: str = "least squares"
    columns: pd.DataFrame = field(default_factory=pd.DataFrame)  # file, column, role, detail
    stocks: pd.DataFrame = field(default_factory=pd.DataFrame)  # year, stock, biomass, low, high, rate
    flows: pd.DataFrame = field(default_factory=pd.DataFrame)
    checklist: pd.DataFrame = field(default_factory=pd.DataFrame)
    retrospective: Retrospective | None = None
    references: ReferencePoints | None = None  # MSY at the end of the data, which a later step need not find again
    constant_estimates: dict[str, float] = field(default_factory=dict)  # of the first stage, with fit.constant_first

    @property
    def failed_checks(self) -> list[str]:
        return [row.condition for row in self.checklist.itertuples() if row.met is not None and not row.met]

    @property
    def verdict(self) -> str:
        doubts = []
        if self.undetermined:
            doubts.append(f"the data leave {', '.join(self.undetermined)} undetermined")
        if self.set_by_prior:
            doubts.append(f"priors set {', '.join(self.set_by_prior)}")
        doubts += [f'it fails the check "{name}"' for name in self.failed_checks]
        facts = (
            f"The fit converged, and its stocks {'persist' if self.stable else 'do not settle at a stable state'} at "
            "present rates."
        )
        return (
            f"{facts} Use it with care: {'; '.join(doubts)}."
            if doubts
            else f"{facts} It passes each check that was run."
        )

    def sections(self) -> dict[str, Any]:
        names = (
            "estimates", "objective", "stable", "intervals", "undetermined", "derived", "standard_errors",
            "set_by_prior", "interval_method", "misfit", "aic", "binding", "multiplier", "starts", "agreeing",
            "backend", "solver", "verdict", "understood", "columns", "checklist", "residual_tests", "series", "stocks",
            "flows", "constant_estimates",
        )  # fmt: skip
        section = {name: getattr(self, name) for name in names} | {
            "converged": True,
            "level": self.original.spec.fit.level,
        }
        return {"fit": section | ({"retrospective": asdict(self.retrospective)} if self.retrospective else {})}

    def sentences(self) -> list[str]:
        found = [self.understood, self.verdict]
        reached = f", reached by {self.agreeing} of {self.starts} starts" if self.starts > 1 else ""
        found.append(
            f"The objective is {self.objective:.6g}{reached}."
            + (f" AIC is {self.aic:.5g}." if self.aic is not None else "")
        )
        if self.multiplier is not None:
            found.append(f"The largest yearly multiplier has the modulus {self.multiplier:.4g}.")
        if self.retrospective:
            found += [
                f"Forecasting {name} a year ahead, the fit errs {ratio:.2f} times as much as a forecast of no change."
                for name, ratio in self.retrospective.mase.items()
            ]
        return found

    def tables(self) -> list[Table]:
        rows = []
        for name, value in (self.estimates | self.derived).items():
            low, high = self.intervals.get(name, (np.nan, np.nan))
            note = ""
            if name in self.undetermined:
                note = "undetermined"
            elif name in self.set_by_prior:
                note = "set by its prior"
            rows.append(
                (
                    name,
                    value,
                    -np.inf if low is None else low,
                    np.inf if high is None else high,
                    self.standard_errors.get(name, np.nan),
                    self._unit(name),
                    note,
                )
            )
        estimates = pd.DataFrame(
            rows, columns=["quantity", "estimate", "low", "high", "standard error", "unit", "note"]
        )
        checklist = self.checklist.assign(
            met=["not tested" if met is None else met for met in self.checklist.get("met", [])]
        )
        mass = dict.fromkeys(("biomass", "low", "high", "total"), self.units.mass)
        return [
            Table("columns", "What each column was taken for", self.columns),
            Table(
                "estimates",
                f"Estimates, with {self.original.spec.fit.level:.0%} intervals by the "
                f"{self.interval_method.replace('hessian', 'Hessian')}",
                estimates,
            ),
            Table("checklist", "SPiCT's checklist", checklist),
            Table("residual-tests", "Tests of the residuals, as p-values", self.residual_tests),
            Table("fit-series", "The fit beside the data", self.series, shown=False),
            Table("fit-stocks", "The fitted stocks", self.stocks, mass, shown=False),
            Table("fit-flows", "The fitted flows", self.flows, mass, shown=False),
            *(
                [Table("retrospective", "Retrospective", self.retrospective.paths, mass, shown=False)]
                if self.retrospective
                else []
            ),
        ]

    def headline(self) -> dict[str, Any]:
        return {
            **self.estimates,
            **self.derived,
            "objective": self.objective,
            "stable": self.stable,
            "undetermined": ", ".join(self.undetermined),
        }

    def _unit(self, name: str) -> str:
        controls = self.scenario.model.controls
        kinds = {
            "initial": self.units.mass,
            "Bmsy": self.units.mass,
            "msy": self.units.flow,
            "Fmsy": self.unit_of(controls[0] if controls else ""),
            "sd": "log scale",
        }
        kinds |= dict.fromkeys(("B/Bmsy", "F/Fmsy"), "ratio") | {control: self.unit_of(control) for control in controls}
        return kinds.get(name.partition(".")[0], "as in the equations")
