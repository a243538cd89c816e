"""Telling which series of a table are one stock's landings and its indices, where only one reading is sensible."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishopt.data.notation import folded, text_of, without_unit
from fishopt.data.options import Reading
from fishopt.data.series import find_series, label_columns, rows_labelled, selected
from fishopt.data.table import Table
from fishopt.errors import InputError, suggestion

_LANDINGS = re.compile(
    r"\b(catch(es)?|landings?|landed|ct|yield|harvest|captur\w+|caton|av|uretim|fang|debarquements?)\b"
)
_WEIGHT = re.compile(r"\b(metric tons|tonnes?|tons?|miktar\w*|quantity|(obs )?value)\b")
_INDEX = re.compile(
    r"\b(\w?[cl]pue\d*|index\d*|indices|indeks|endeks|survey|abundance|bt|per (unit|hour|day|effort)|catch rate)\b"
)
_BIOMASS = (re.compile(r"\b(biomass|biyokutle|tsb)\b"), re.compile(r"\bssb\b"))
_NEITHER = re.compile(
    r"\b(low|high|lower|upper|cv|se|sd|price|fiyat|usd|eur|euros?|dollars|effort|discards?|code|numbers)\b"
)


@dataclass(frozen=True)
class Recognised:
    landings: str
    indices: tuple[str, ...]
    select: dict[str, str]
    unused: tuple[str, ...]


def stock_column(table: Table) -> int | None:
    """In a long table, the column that best tells apart the rows of one year."""
    if not pd.Index(table.keys).has_duplicates:
        return None
    varying = [k for k in label_columns(table) if len(table.labels(k)) > 1]
    named = [k for k in varying if re.search(r"stock|species|\btur\b", folded(table.headers[k]))]

    def distinct(k: int) -> int:
        return len(set(zip(table.keys.tolist(), table.columns[k])))

    return named[0] if named else max(varying, key=distinct, default=None)


def recognise(
    tables: Sequence[Table], reading: Reading, stock: str | None = None, landings: str | None = None
) -> Recognised:
    """`stock` is a label or a column, and `landings` a column that the user has named."""
    tables = selected(tables, reading)
    select: dict[str, str] = {}
    for table in tables if stock else ():
        for k in label_columns(table):
            if not select and rows_labelled(table, k, stock or "").any():
                select = {table.headers[k]: stock or ""}
    tables = selected(tables, reading.model_copy(update={"select": select}))
    series = [_names(table, reading) for table in tables]
    names = [name for group in series for name in group]
    if stock and not select:
        exact = [name for name in names if folded(stock) in (folded(name), folded(without_unit(name)[0]))]
        matching = [name for name in names if re.search(rf"\b{re.escape(folded(stock))}\b", folded(name))]
        if not matching:
            labels = [label for table in tables for k in label_columns(table) for label in table.labels(k)]
            raise InputError(f"There is no stock {stock!r} in {tables[0].name}; {suggestion(stock, names + labels)}")
        landings = landings or next(iter(exact), None)
        alone = len([name for name in names if not _is_index(name) and not _any_biomass(name)]) == 1
        names = names if alone or (exact and _matches(_LANDINGS, stock)) else matching
    landings = landings or _landings(names, tables, reading)
    others = [name for name in names if folded(name) != folded(landings)]
    indices = [name for name in others if _is_index(name)]
    if len(tables) > 1:  # a file beside the landings' file holds indices
        indices += [
            name
            for group in series
            if landings not in group
            for name in group
            if name in others and name not in indices and not _matches(_NEITHER, name)
        ]
    for pattern in _BIOMASS:
        indices = indices or [name for name in others if _matches(pattern, name) and not _matches(_NEITHER, name)]
    indices = [name for name in indices if find_series(tables, name, reading).values.count() >= 3]
    return Recognised(landings, tuple(indices), select, tuple(name for name in others if name not in indices))


def recognise_for(label: str, tables: Sequence[Table], reading: Reading) -> Recognised:
    """For a scenario's one stock: the columns that bear its label, or else the table's only landings."""
    headers = [folded(header) for table in tables for header in table.headers]
    is_named = len(label) > 3 and any(re.search(rf"\b{re.escape(folded(label))}\b", header) for header in headers)
    try:
        return recognise(tables, reading, label if is_named else None)
    except InputError as error:
        remedy = "data.select, or name the column under data.landings"
        raise InputError(re.sub("--stock (NAME|COLUMN)", remedy, str(error))) from None


def _names(table: Table, reading: Reading) -> list[str]:
    """The table's series: its numeric columns, or the labels of a long table of kinds of data."""
    numeric = [header for k, header in enumerate(table.headers) if table.holds_numbers(k)]
    column = stock_column(table)
    if column is None or (reading.sum and reading.select) or (reading.sum and table.whole):
        return [reading.value] if reading.value else numeric
    labels = table.labels(column)
    if len(numeric) == 1 and any(_matches(_LANDINGS, label) for label in labels):
        return labels
    if table.whole:  # a stock has been chosen; reading it will say why its years repeat
        return numeric
    raise InputError(
        f"{table.name} holds {len(labels)} stocks under {table.headers[column]!r}: {_listed(labels)}. "
        "Choose one with --stock NAME, or assess them all with fishopt batch."
    )


def _landings(names: list[str], tables: Sequence[Table], reading: Reading) -> str:
    possible = [name for name in names if not (_is_index(name) or _any_biomass(name) or _matches(_NEITHER, name))]
    found = (
        [name for name in possible if _matches(_LANDINGS, name)]
        or [name for name in possible if _WEIGHT.fullmatch(folded(without_unit(name)[0]))]
        or possible
    )
    if not found:
        raise InputError(
            f"{tables[0].name}: none of {_listed(names) or 'its columns'} looks like landings. "
            "Name them with --stock COLUMN."
        )
    if len(found) > 1 and all(_matches(_LANDINGS, name) for name in found):
        frame = pd.concat([find_series(tables, name, reading).values for name in found], axis=1)
        if frame.dropna().size and np.all(frame.max(axis=1).dropna() == frame.min(axis=1).dropna()):
            return str(frame.count().idxmax())  # catches and landings that never differ are one series
    if len(found) > 1:
        raise InputError(
            f"{tables[0].name} holds several stocks, or several series of catches: {_listed(found)}. "
            "Choose one with --stock NAME."
        )
    return found[0]


def _matches(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.search(folded(name)))


def _is_index(name: str) -> bool:
    return _matches(_INDEX, name) and not re.search(r"\b(low|high|lower|upper|cv|se|sd|price)\b", folded(name))


def _any_biomass(name: str) -> bool:
    return any(_matches(pattern, name) for pattern in _BIOMASS)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:30]) + (f" and {len(names) - 30} more" if len(names) > 30 else "")


def split_by_stock(tables: Sequence[Table], reading: Reading, by: str | None) -> dict[str, list[Table]]:
    """Each stock's rows of every table; or in a wide table, each stock's columns."""
    first = tables[0]
    column = first.require(by, "by") if by else stock_column(first)
    if column is None:
        names = [
            name
            for name in _names(first, reading)
            if not (_is_index(name) or _any_biomass(name) or _matches(_NEITHER, name))
        ]
        return {name: list(tables) for name in names or first.headers}
    found: dict[str, list[Table]] = {label: [] for label in first.labels(column)}
    for table in tables:
        if (own := table.find(first.headers[column])) is None:
            raise InputError(
                f"{table.name} has no column {first.headers[column]!r}, so its rows belong to no stock. Add it."
            )
        for cell, rows in pd.Series(table.columns[own]).groupby(table.columns[own], sort=False).indices.items():
            found.get(text_of(cell), []).append(table.part(rows))
    return found
