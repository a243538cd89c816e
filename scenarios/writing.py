"""Writing a scenario back to TOML."""

from collections.abc import Sequence
from typing import Any

import tomli_w

from fishopt.data.cells import STANDARD_INPUT
from fishopt.scenarios.scenario import Scenario
from fishopt.scenarios.schema import FORMAT
from fishopt.scenarios.settings import plain
from fishopt.scenarios.sources import BUNDLED_TABLE


def has_fleeting_data(scenario: Scenario) -> bool:
    """Whether its data are in no file: they came from memory, or through a pipe."""
    return bool(scenario.sources.frames) or STANDARD_INPUT in scenario.spec.data.files


def to_toml(scenario: Scenario, copies: Sequence[str] = ()) -> str:
    """A file that loads as this scenario from any folder; or, given `copies` of its tables, from beside these."""
    tables = plain(scenario.written)

    def anchor(table: Any) -> None:
        if isinstance(table, dict) and "file" in table:
            paths = [table["file"]] if isinstance(table["file"], str) else table["file"]
            paths = [path if path.startswith(BUNDLED_TABLE) else str(scenario.sources.path(path)) for path in paths]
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
    if scenario.notes:
        tables["notes"] = list(scenario.notes)
    return tomli_w.dumps({"format": FORMAT, **tables})
