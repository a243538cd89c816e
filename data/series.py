"""Yearly series from tables: selecting rows, reading numbers, and joining by year."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishopt.data.cells import Cell
from fishopt.data.notation import MISSING, folded, readings, text_of, without_unit
from fishopt.data.options import Reading
from fishopt.data.table import Table
from fishopt.errors import InputError, suggestion

_SUSPECT_JUMP = 200  # far above any real swing, and below the 1000 of a misplaced separator or unit


@dataclass(frozen=True)
class Series:
    values: pd.Series  # by year, ascending; NaN where a row has no value
    unit: str
    warnings: tuple[str, ...]

    def summary(self) -> str:
        known = self.values.dropna()
        if known.empty:
            return f"{self.values.name}: no values"
        first, last = known.index[0], known.index[-1]
        gaps, zeros = int(last - first + 1 - len(known)), int((known == 0).sum())
        details = []
        if gaps:
            details.append(f"{gaps} missing")
        if zeros:
            details.append(f"{zeros} zero")
        if self.unit:
            details.append(f"in {self.unit}")
        return ", ".join([f"{self.values.name} {first}-{last}", *details])


def selected(tables: Sequence[Table], reading: Reading) -> list[Table]:
    """Keep the rows that data.select asks for, in each table that has the column."""
    tables = list(tables)
    for header, wanted in reading.select.items():
        having = [k for k, table in enumerate(tables) if table.find(header) is not None] or [0]
        for k in having:
            column = tables[k].require(header, "data.select")
            names = wanted if isinstance(wanted, list) else [wanted]
            tables[k] = tables[k].where(
                np.any([rows_labelled(tables[k], column, str(name), True) for name in names], axis=0)
            )
    return tables


def rows_labelled(table: Table, column: int, label: str, required: bool = False) -> np.ndarray:
    codes, cells = pd.factorize(table.columns[column])
    texts = [text_of(cell) for cell in cells]
    matches = [k for k, text in enumerate(texts) if text == label] or [
        k for k, text in enumerate(texts) if folded(text) == folded(label)
    ]
    if required and not matches:
        raise InputError(
            f"data.select: no row of {table.name} has {label!r} under {table.headers[column]!r}; "
            f"{suggestion(label, texts)}"
        )
    return np.isin(codes, matches)


def find_series(tables: Sequence[Table], name: str, reading: Reading, signed: bool = False) -> Series:
    """`name` is a column; or in a long table a label, such as a stock's, or "label: column"."""
    found = [(table, column) for table in tables if (column := table.find(name)) is not None]
    label, _, header = name.rpartition(":")
    for table in tables if not found else ():
        if label and (column := table.find(header.strip())) is not None and (rows := _rows_named(table, label.strip())):
            found.append((rows, column))
        elif rows := _rows_named(table, name):
            found.append((rows, _value_column(table, reading, name)))
    if len(found) > 1:
        raise InputError(f"{name!r} is in both {found[0][0].name} and {found[1][0].name}. Rename one of them.")
    if not found:
        known = [header for table in tables for header in table.headers]
        known += [label for table in tables for k in label_columns(table) for label in table.labels(k)]
        where = " or ".join(table.name for table in tables)
        raise InputError(
            f"There is no column {name!r} in {where}; {suggestion(name, known)} Name the right one under [data]."
        )
    return by_year(*found[0], name, reading, signed)


def label_columns(table: Table) -> list[int]:
    whole = table.whole or table
    return [
        k
        for k in range(len(table.headers))
        if not whole.holds_numbers(k) and any(text.lower() not in MISSING for text in whole.labels(k))
    ]


def _rows_named(table: Table, label: str) -> Table | None:
    for column in label_columns(table):
        if (rows := rows_labelled(table, column, label)).any():
            return table.where(rows)
    return None


def _value_column(table: Table, reading: Reading, name: str) -> int:
    if reading.value:
        return table.require(reading.value, "data.value")
    numeric = [k for k in range(len(table.headers)) if table.holds_numbers(k)]
    if len(numeric) > 1:
        numeric = [k for k in numeric if folded(table.headers[k]) in ("value", "obs value")] or numeric
    if len(numeric) != 1:
        choices = ", ".join(table.headers[k] for k in numeric)
        raise InputError(
            f"{table.name}: the numbers for {name!r} could be in any of: {choices}. Choose with data.value."
        )
    return numeric[0]


def by_year(table: Table, column: int, name: str, reading: Reading, signed: bool = False) -> Series:
    values, warnings = numbers(table, column, reading, signed)
    series = pd.Series(values, index=pd.Index(table.keys, name="year"), name=name)
    if series.index.has_duplicates:
        if not reading.sum:
            raise _repeated(table, int(series.index[series.index.duplicated()][0]), column)
        grouped = series.groupby(level=0)
        if partial := grouped.count().index[(grouped.count() > 0) & (grouped.count() < grouped.size())].tolist():
            warnings.append(
                f"{name}: the sum lacks a missing part in {year_ranges(partial)}, so it may be too low there."
            )
        series = grouped.sum(min_count=1)
    series = series.sort_index()
    positive = series[series > 0]
    if jumps := positive.index[1:][np.abs(np.diff(np.log(positive.to_numpy()))) > np.log(_SUSPECT_JUMP)].tolist():
        warnings.append(
            f"{name} jumps more than {_SUSPECT_JUMP}-fold in {year_ranges(jumps)}. Check its units and separators."
        )
    return Series(series, without_unit(table.headers[column])[1], (*table.notes, *warnings))


def numbers(table: Table, column: int, reading: Reading, signed: bool = False) -> tuple[np.ndarray, list[str]]:
    """A column's values, with NaN for the missing, and warnings about how they were read."""
    codes, cells = pd.factorize(table.columns[column])
    absent = MISSING | {word.lower() for word in reading.missing}
    options = [None if text_of(cell).lower() in absent else readings(cell) for cell in cells]

    def refuse(k: int, cause: str) -> InputError:
        line = table.lines[np.argmax(codes == k)]
        return InputError(
            f"{table.name}, line {line}, column {table.headers[column]!r}: {text_of(cells[k])[:40]!r} {cause}"
        )

    mark: str | None = reading.decimal
    warnings: list[str] = []
    doubtful = [k for k, option in enumerate(options) if option and len(set(option.values())) > 1]
    if doubtful and not mark:
        mark, sure = _decimal_mark(table, list(cells), [text_of(cells[k]) for k in doubtful])
        both = options[doubtful[0]] or {}
        if not mark:
            raise refuse(
                doubtful[0],
                f"could be {both['.']:g} or {both[',']:g}. "
                'Set data.decimal to "." for the first or "," for the second.',
            )
        if not sure:
            warnings.append(
                f"{table.headers[column]}: {cells[doubtful[0]]} was read as {both[mark]:g}. "
                "If that is wrong, set data.decimal."
            )
    values = np.full(len(cells), np.nan)
    for k, option in enumerate(options):
        if option is None:
            continue
        if not option or (mark and mark not in option):
            expected = f" with {mark!r} as its decimal mark" if option else ""
            raise refuse(k, f"is not a number{expected}. Correct it; or, if it means unknown, add it to data.missing.")
        values[k] = option[mark] if mark else next(iter(option.values()))
        if values[k] < 0 and not signed:
            raise refuse(k, "is negative. Correct it; or, if it means unknown, add it to data.missing.")
    return values[codes], warnings


def _decimal_mark(table: Table, cells: list[Cell], doubtful: list[str]) -> tuple[str | None, bool]:
    """The mark that settles cells such as 1.234, and whether the table proves it."""
    used = {mark for mark in ".," if any(mark in cell for cell in doubtful)}
    if table.decimal_marks or len(used) > 1:
        return (next(iter(table.decimal_marks)), True) if len(table.decimal_marks) == 1 else (None, False)
    other = "," if used == {"."} else "."
    whole_numbers = any(isinstance(cell, str) and cell.isdecimal() and cell != "0" for cell in cells)
    # Decimals are either padded, 950.000, or trimmed, 96.44. Only grouping writes 950 beside 96.440.
    if whole_numbers and len(doubtful) >= 3 and any(cell.endswith("0") for cell in doubtful):
        return other, False
    grouped_look = used == {"."} and (
        whole_numbers or sum(cell.endswith("000") for cell in doubtful) > len(doubtful) / 5
    )
    return (".", False) if table.separator == "," and not grouped_look else (None, False)


def _repeated(table: Table, year: int, column: int) -> InputError:
    rows = table.where(table.keys == year)
    differing = [k for k in range(len(table.headers)) if k != column and len(rows.labels(k)) > 1]
    differing = [k for k in differing if k in label_columns(table) or folded(table.headers[k]) == "age"]
    remedy = "Remove one"
    if differing:
        k = differing[0]
        remedy = f"They differ in {table.headers[k]!r} ({', '.join(rows.labels(k)[:8])}): choose with data.select"
    return InputError(
        f"{table.name}, lines {rows.lines[0]} and {rows.lines[1]}: the year {year} is repeated. "
        f"{remedy}, or add them up with data.sum = true."
    )


def year_ranges(years: Iterable[int]) -> str:
    runs: list[list[int]] = []
    for year in sorted(years):
        if runs and year == runs[-1][1] + 1:
            runs[-1][1] = year
        else:
            runs.append([year, year])
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)
