"""What a built-in model stands for: the tables that a user would have written."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Expanded:
    tables: dict[str, Any]
    notes: tuple[str, ...] = ()
    series: Mapping[str, pd.Series] = field(default_factory=dict)  # yearly series that the model's own table implies
