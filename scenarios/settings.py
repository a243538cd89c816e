"""Dotted settings, such as plan.discount=0.1: reading them from text, and applying them to a scenario's tables."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishopt.errors import InputError


def assigned(tables: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the tables with each dotted key set, or removed where its value is None."""
    changed = plain(tables)
    for key, value in settings.items():
        *parents, last = _parts(key)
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


def value_of(tables: Mapping[str, Any], key: str) -> Any:
    """Of a dotted key, or None."""
    found: Any = tables
    for part in _parts(key):
        found = found.get(part) if isinstance(found, Mapping) else None
    return found


def _parts(key: str) -> list[str]:
    return [quoted or bare.strip() for quoted, bare in re.findall(r'"([^"]+)"|([^."]+)', key)] or [key]


def plain(value: Any) -> Any:
    """A deep copy in TOML's own types, so that tuples, paths and NumPy's numbers are welcome."""
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple | range | np.ndarray | pd.Series):
        return [plain(each) for each in value]
    if isinstance(value, np.generic):
        return value.item()
    return str(value) if isinstance(value, Path) else value


def parse_settings(texts: Sequence[str], flag: str = "--set") -> dict[str, Any]:
    """KEY=VALUE, where the value is TOML or else plain text. KEY= with nothing after it removes the key."""
    settings = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{flag} {text}: expected KEY=VALUE, such as plan.discount=0.1.")
        try:
            settings[key.strip()] = tomllib.loads(f"value = {value}")["value"] if value.strip() else None
        except (ValueError, RecursionError):
            settings[key.strip()] = value.strip()
    return settings


def parse_grid(texts: Sequence[str]) -> dict[str, list[Any]]:
    """KEY=A,B,C; or KEY=[A, B, C], in TOML, where a value itself holds a comma."""
    grid = {}
    for text in texts:
        ((key, value),) = parse_settings([text], "--grid").items()
        if not isinstance(value, list):
            words = text.partition("=")[2].split(",")
            value = [parse_settings([f"value={word}"])["value"] for word in words if word.strip()]
        grid[key] = value
    return grid
