"""How to read a table, where the file itself cannot say. These are the reading keys of a scenario's [data]."""

from typing import Literal

from pydantic import BaseModel, ConfigDict


class Reading(BaseModel):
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
