"""Next year's quota for each stock, and what it rests on."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import pandas as pd


class Basis(StrEnum):
    ASSESSMENT = "assessment"  # the tuned rule, on a fit with an index that is accepted
    MODEL = "model"  # the tuned rule, on the user's own scenario without an index
    INDEX_TREND = "index trend"
    RECENT_CATCH = "recent catch"

    @property
    def has_a_rule(self) -> bool:
        return self in (Basis.ASSESSMENT, Basis.MODEL)


@dataclass(frozen=True, eq=False)
class Advice:
    basis: Basis
    year: int
    quotas: pd.DataFrame  # stock, quota, recent_catch, yearly_risk, limited_by; without a rule, the risk is NaN
    options: pd.DataFrame  # stock, option, quota, F/Fmsy, and the B/Bmsy and risk at the end of that year
    explanation: str  # of the basis
    cautions: tuple[str, ...] = ()
    last_quotas: tuple[float, ...] = ()  # from which the limits on change count, if not from the recent catches

    def section(self) -> dict[str, Any]:
        return {"basis": self.basis.value, "year": self.year, "quotas": self.quotas, "options": self.options}
