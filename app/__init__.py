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
    from fishopt.studies.batch import batch, grid
    from fishopt.studies.compare import compare
    from fishopt.studies.export import export, solve_pyomo, to_pyomo
    from fishopt.studies.fit import fit
    from fishopt.studies.plan import plan
    from fishopt.studies.reference import reference
    from fishopt.studies.risk import risk
    from fishopt.studies.run import run
    from fishopt.studies.sensitivity import sensitivity
    from fishopt.studies.simulate import simulate
    from fishopt.studies.stability import stability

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
    "grid": "studies.batch",
    "to_pyomo": "studies.export",
    "solve_pyomo": "studies.export",
    "save": "reports.files",
    "read_result": "reports.files",
}


def __getattr__(name: str) -> Any:
    if name not in __all__ and name not in _HOMES:
        raise AttributeError(f"module 'fishopt' has no attribute {name!r}")
    module = import_module(f"fishopt.{_HOMES.get(name, f'studies.{name}')}")
    return getattr(module, "catalogue" if name == "list" else name)


def __dir__() -> list[str]:
    return [*__all__, "list"]
