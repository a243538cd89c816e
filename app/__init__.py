"""Fishing quotas from landings, by optimal control checked with a second method.

Only the names here are public. Each is imported when first used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fishopt.errors import InputError, SolveError

if TYPE_CHECKING:
    from fishopt.reports.files import read_result, save
    from fishopt.scenarios.catalogue import new
    from fishopt.scenarios.loading import load
    from fishopt.studies.advice.run import run
    from fishopt.studies.batch.batch import batch, grid
    from fishopt.studies.fit.fit import fit
    from fishopt.studies.plan.compare import compare
    from fishopt.studies.plan.export import export, solve_pyomo, to_pyomo
    from fishopt.studies.plan.plan import plan
    from fishopt.studies.projection.sensitivity import sensitivity
    from fishopt.studies.projection.simulate import simulate
    from fishopt.studies.risk.risk import risk
    from fishopt.studies.steady.reference import reference
    from fishopt.studies.steady.stability import stability

__version__ = "0.1.0"
# `list` is public too, but a star import must not hide Python's own.
__all__ = [
    "InputError", "SolveError", "batch", "compare", "export", "fit", "grid", "load", "new", "plan", "read_result",
    "reference", "risk", "run", "save", "sensitivity", "simulate", "solve_pyomo", "stability", "to_pyomo",
]  # fmt: skip
_HOMES = {
    "load": "scenarios.loading",
    "list": "scenarios.catalogue",
    "new": "scenarios.catalogue",
    "run": "studies.advice.run",
    "fit": "studies.fit.fit",
    "plan": "studies.plan.plan",
    "compare": "studies.plan.compare",
    "simulate": "studies.projection.simulate",
    "sensitivity": "studies.projection.sensitivity",
    "stability": "studies.steady.stability",
    "reference": "studies.steady.reference",
    "risk": "studies.risk.risk",
    "batch": "studies.batch.batch",
    "grid": "studies.batch.batch",
    "export": "studies.plan.export",
    "to_pyomo": "studies.plan.export",
    "solve_pyomo": "studies.plan.export",
    "save": "reports.files",
    "read_result": "reports.files",
}


def __getattr__(name: str) -> Any:
    if name not in __all__ and name not in _HOMES:
        raise AttributeError(f"module 'fishopt' has no attribute {name!r}")
    module = import_module(f"fishopt.{_HOMES[name]}")
    return getattr(module, "catalogue" if name == "list" else name)


def __dir__() -> list[str]:
    return [*__all__, "list"]
