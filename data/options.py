"""How to read a table, where the file itself cannot say. These are keys of a scenario's [data]."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field


class Reading(BaseModel):
    """From cells to yearly series."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    missing: list[str] = []
    year: str | None = None  # the column that holds the year
    value: str | None = None  # in a long table, the column that holds the numbers
    select: dict[str, str | int | list[str | int]] = {}
    sum: bool = False
    year_starts: str = "Jan 1"


class Naming(Reading):
    """What each series is. The keys of `landings`, `index` and `effort` are stocks; the others' keys are indices."""

    landings: dict[str, str] = {}
    index: dict[str, str | list[str]] = {}
    effort: dict[str, str] = {}
    index_time: dict[str, str] = {}
    index_sd: dict[str, str | Annotated[list[str], Field(min_length=2, max_length=2)]] = {}  # or its two 95% limits
    unused: str | list[str] = []

    @property
    def indices(self) -> list[tuple[str, str]]:
        """Pairs of a stock and one of its indices."""
        return [(stock, name) for stock, names in self.index.items() for name in as_list(names)]

    @property
    def error_columns(self) -> list[str]:
        return [name for names in self.index_sd.values() for name in as_list(names)]


def as_list(names: str | list[str]) -> list[str]:
    return [names] if isinstance(names, str) else names
