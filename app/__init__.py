"""Fishing quotas from landings, by optimal control checked with a second method.

Only the names here are public. Each is imported when first used, so that the command line starts quickly.
"""

from typing import TYPE_CHECKING, Any

from fishopt.errors import InputError, SolveError
from fishopt.verbs import VERBS, function_of, imported

if TYPE_CHECKING:
    from fishopt.reports.files import read_result, save
    from fishopt.scenarios.catalogue import new
    from fishopt.scenarios.loading import load
    from fishopt.studies.advice.run import run
    from fishopt.studies.batch.batch import batch, grid
    from fishopt.studies.fit.fit import fit
    from fishopt.studies.harvest_rules.rule import rule
    from fishopt.studies.plan.compare import compare
    from fishopt.studies.plan.export import export, solve_pyomo, to_pyomo
    from fishopt.studies.plan.plan import plan
    from fishopt.studies.projection.sensitivity import sensitivity
    from fishopt.studies.projection.simulate import simulate
    from fishopt.studies.risk.risk import risk
    from fishopt.studies.steady.reference import reference
    from fishopt.studies.steady.stability import stability

__version__ = "0.2.0"
# `list` is public too, but a star import must not hide Python's own.
__all__ = [
    "InputError", "SolveError", "batch", "compare", "export", "fit", "grid", "load", "new", "plan", "read_result",
    "reference", "risk", "rule", "run", "save", "sensitivity", "simulate", "solve_pyomo", "stability", "to_pyomo",
]  # fmt: skip
_BESIDES_VERBS = {
    "load": "scenarios.loading:load",
    "list": "scenarios.catalogue:catalogue",
    "new": "scenarios.catalogue:new",
    "grid": "studies.batch.batch:grid",
    "to_pyomo": "studies.plan.export:to_pyomo",
    "solve_pyomo": "studies.plan.export:solve_pyomo",
    "save": "reports.files:save",
    "read_result": "reports.files:read_result",
}


def __getattr__(name: str) -> Any:
    if name in VERBS:
        return function_of(name)
    if name in _BESIDES_VERBS:
        return imported(_BESIDES_VERBS[name])
    raise AttributeError(f"module 'fishopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "list"]
