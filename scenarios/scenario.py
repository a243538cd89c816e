"""A scenario: what the user wrote, checked, and turned into a model with numbers."""

import copy
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.resources import files
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd
import tomli_w

from fishopt.data.cells import STANDARD_INPUT, Source
from fishopt.data.series import Series, find_series, selected, year_ranges
from fishopt.data.table import Table, read_table
from fishopt.errors import InputError, suggestion
from fishopt.formulations.expressions import parse, symbol
from fishopt.formulations.model import Model
from fishopt.formulations.system import System, initial_name
from fishopt.scenarios import builtin, equations
from fishopt.scenarios.schema import FORMAT, ByYear, Column, Estimate, Spec, Steady
from fishopt.scenarios.validation import validate

_BUNDLED_TABLE = "bundled:"


class Spread(Protocol):
    def draw(self, present: Mapping[str, float], count: int, random: np.random.Generator) -> dict[str, np.ndarray]: ...


@dataclass(frozen=True, eq=False)
class Scenario:
    """Immutable. `with_settings` and `with_data` give changed copies."""

    name: str
    written: Mapping[str, Any] = field(repr=False)  # the file's tables, before a built-in model is filled in
    folder: Path = field(default_factory=Path.cwd, repr=False)
    frames: tuple[pd.DataFrame | Table, ...] = field(
        default=(), repr=False
    )  # data given in memory, in place of data.file
    remarks: tuple[str, ...] = field(default=(), repr=False)  # warnings that every result from it must carry
    spread: Spread | None = field(default=None, repr=False)  # the uncertainty of the fit that gave its numbers

    def __post_init__(self) -> None:
        equations.check(self.spec, self.model)

    @cached_property
    def _expanded(self) -> builtin.Expanded:
        return builtin.expand(dict(self.written), validate(dict(self.written)), self.path)

    @cached_property
    def spec(self) -> Spec:
        return validate(self._expanded.tables)

    @cached_property
    def model(self) -> Model:
        return equations.build_model(self.spec)

    @property
    def title(self) -> str:
        return self.spec.title or self.name

    @property
    def warnings(self) -> tuple[str, ...]:
        unused = [
            name
            for name in equations.unused_parameters(self.spec, self.model)
            if name in self.written.get("parameters", {})
        ]
        idle = [f"No equation uses the parameter {name}, so it has no effect." for name in unused]
        return (*self.spec.notes, *self._expanded.notes, *self.remarks, *idle)

    def label(self, stock: str) -> str:
        """What outputs call a stock: its label, or else the column of its landings."""
        return self.spec.model.labels.get(stock) or self.spec.data.landings.get(stock, stock)

    def with_settings(self, settings: Mapping[str, Any]) -> "Scenario":
        """Keys are dotted, as in "plan.discount". None removes a key."""
        changed = replace(self, written=assigned(self.written, settings))
        if "tables" in vars(self) and changed.spec.data == self.spec.data:
            vars(changed)["tables"] = self.tables
        return changed

    def with_data(self, data: Source | Sequence[Source | Table] | None) -> "Scenario":
        if data is None:
            return self
        sources = list(data) if isinstance(data, list | tuple) else [data]
        if all(isinstance(source, pd.DataFrame | Table) for source in sources):
            return replace(
                self, written=assigned(self.written, {"data.file": None}), frames=tuple(map(copy.copy, sources))
            )
        if not all(isinstance(source, str | Path) for source in sources):
            raise InputError("Give data as a DataFrame or a path, or as a list of one of these kinds.")
        paths = [str(source) if source == STANDARD_INPUT else str(Path(str(source)).absolute()) for source in sources]
        return replace(
            self, written=assigned(self.written, {"data.file": paths[0] if len(paths) == 1 else paths}), frames=()
        )

    def path(self, file: str) -> str | Path:
        if file == STANDARD_INPUT:
            return file
        if file.startswith(_BUNDLED_TABLE):
            return Path(str(files("fishopt.data"))) / f"{Path(file.removeprefix(_BUNDLED_TABLE)).name}.csv"
        if "\0" in file:
            raise InputError("data.file holds a null character. Correct the path.")
        as_written = self.folder / Path(file).expanduser()
        return as_written if "\\" not in file or as_written.exists() else self.folder / file.replace("\\", "/")

    @cached_property
    def tables(self) -> list[Table]:
        data = self.spec.data
        named = [data.file] if isinstance(data.file, str) else data.file or []
        sources: Sequence[Source | Table] = self.frames or [self.path(file) for file in named]
        if not sources:
            raise InputError("This needs data, and the scenario has none. Give a table with --data FILE, or data.file.")
        return selected([read_table(source, data) for source in sources], data)

    @property
    def has_data(self) -> bool:
        return bool(self.frames or self.spec.data.file)

    def series(self, name: str, signed: bool = False) -> Series:
        if not self.has_data and name in self._expanded.series:
            return Series(self._expanded.series[name], "", ())
        return find_series(self.tables, name, self.spec.data, signed)

    @property
    def entries(self) -> dict[str, Any]:
        """Every value that is not a formula, under the name that estimates have."""
        spec = self.spec
        found = {**spec.parameters, **{initial_name(state): value for state, value in spec.initial.items()}}
        found |= {name: control.value for name, control in spec.controls.items() if control.value is not None}
        return {name: value for name, value in found.items() if not isinstance(value, str)}

    def key_of(self, name: str) -> str:
        """The scenario's key for a parameter, "initial.B" or a control's present level."""
        keys = {each: f"parameters.{each}" for each in self.spec.parameters} | {
            each: f"controls.{each}.value" for each in self.spec.controls
        }
        keys |= {initial_name(state): initial_name(state) for state in self.model.states}
        if name not in keys:
            raise InputError(f"{name} is not a parameter, a control or an initial state; {suggestion(name, keys)}")
        return keys[name]

    @property
    def needs_fit(self) -> bool:
        return self.spec.fit.harvest != "constant" or any(
            isinstance(value, Estimate) for value in self.entries.values()
        )

    @property
    def start_year(self) -> int:
        """Of a plan or a simulation, once nothing is left to estimate."""
        for year in (self.spec.plan.start, self.spec.model.first_year, *(self.spec.data.years or ())):
            if year is not None:
                return year
        dated = [
            int(self.series(each.column, True).values.dropna().index.min())
            for each in self.entries.values()
            if isinstance(each, Column)
        ]
        dated += [
            each.first_year
            for each in self.entries.values()
            if isinstance(each, ByYear) and each.first_year is not None
        ]
        return max(dated, default=0)

    def system(self, start_year: int | None = None) -> System:
        """The model with the numbers that the scenario gives. Estimates and steady values are left out."""
        start = self.start_year if start_year is None else start_year
        origin = start if self.spec.model.first_year is None else self.spec.model.first_year
        values = {
            name: self._by_year(name, value, start, origin)
            for name, value in self.entries.items()
            if not isinstance(value, Estimate | Steady)
        }
        initial = {
            state: parse(value, initial_name(state)) if isinstance(value, str) else symbol(initial_name(state))
            for state, value in self.spec.initial.items()
        }
        return System(self.model, values, initial, start, float(start - origin))

    def _by_year(self, name: str, value: Any, start: int, origin: int) -> np.ndarray:
        if isinstance(value, int | float):
            return np.array([float(value)])
        if isinstance(value, Column):
            known = self.series(value.column, signed=True).values.dropna()
        else:
            listed = value if isinstance(value, ByYear) else ByYear(values=value)
            first = origin if listed.first_year is None else listed.first_year
            known = pd.Series(listed.values, index=range(first, first + len(listed.values)))
        if known.empty:
            raise InputError(f"{self.key_of(name)}: its column has no values. Fill it in.")
        wanted = known.reindex(range(min(start, known.index[-1]), known.index[-1] + 1))
        if wanted.isna().any():
            raise InputError(
                f"{self.key_of(name)} has no value for {year_ranges(wanted.index[wanted.isna()])}. "
                "Fill these in, or start later."
            )
        return wanted.to_numpy(dtype=float)

    @property
    def has_fleeting_data(self) -> bool:
        """Whether its data are in no file: they came from memory, or through a pipe."""
        return bool(self.frames) or STANDARD_INPUT in np.atleast_1d(self.spec.data.file or "").tolist()

    def to_toml(self, copies: Sequence[str] = ()) -> str:
        """A file that loads as this scenario from any folder; or, given `copies` of its tables, from beside these."""
        tables = copy.deepcopy(dict(self.written))

        def anchor(table: Any) -> None:
            if isinstance(table, dict) and "file" in table:
                paths = [table["file"]] if isinstance(table["file"], str) else table["file"]
                paths = [path if path.startswith(_BUNDLED_TABLE) else str(self.path(path)) for path in paths]
                table["file"] = paths[0] if len(paths) == 1 else paths

        ages = tables["model"].get("ages", {})
        for table in (tables.get("data"), ages, *ages.values()):
            anchor(table)
        if copies:
            kept = {
                key: value
                for key, value in tables.get("data", {}).items()
                if key not in ("encoding", "separator", "sheet", "year")
            }
            tables["data"] = kept | {"file": list(copies)}
        if self.remarks:  # the fit's warnings stay with its numbers
            tables["notes"] = [*self.spec.notes, *self.remarks]
        return tomli_w.dumps({"format": FORMAT, **tables})


def assigned(tables: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    changed = plain(tables)
    for key, value in settings.items():
        *parents, last = [quoted or bare.strip() for quoted, bare in re.findall(r'"([^"]+)"|([^."]+)', key)] or [key]
        table = changed
        for parent in parents:
            if not isinstance(table.get(parent), dict):
                if value is None:
                    break
                table[parent] = {}
            table = table[parent]
        else:
            if value is None:
                table.pop(last, None)
            else:
                table[last] = plain(value)
    return changed


def plain(value: Any) -> Any:
    """A deep copy in TOML's own types, so that tuples, paths and NumPy's numbers are welcome."""
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple | range | np.ndarray | pd.Series):
        return [plain(each) for each in value]
    return value.item() if isinstance(value, np.generic) else str(value) if isinstance(value, Path) else value
