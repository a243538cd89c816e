"""The two ways in which fishopt refuses."""

import json
import re
import shlex
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """The scenario, the data or an option is wrong. The message gives the cause and the remedy."""


class SolveError(RuntimeError):
    """There is no trustworthy answer. `last_iterate` holds where the solver stopped, if it started."""

    def __init__(self, message: str, last_iterate: Any = None) -> None:
        super().__init__(message)
        self.last_iterate = last_iterate


def suggestion(word: str, known: Iterable[str]) -> str:
    """The tail of a message about an unknown word: the nearest known one, or else a list of them."""
    names = list(known)
    folded = {name.casefold(): name for name in names}
    nearest = get_close_matches(word.casefold(), folded, n=1)
    if nearest:
        return f"did you mean {folded[nearest[0]]}?"
    if not names:
        return "there are none."
    return f"choose from {', '.join(names[:20])}{', ...' if len(names) > 20 else '.'}"


def listed(names: Sequence[str], most: int = 30) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def set_option(*keys: str, value: Any) -> str:
    """The option that sets a key, ready to paste into a shell, as in --set data.sum=true."""
    key = ".".join(part if re.fullmatch(r"[\w-]+", part) else f'"{part}"' for part in keys)
    is_plain = isinstance(value, str) and re.fullmatch(r"(?!true$|false$|inf$|nan$)[^\W\d][\w .:+-]*\w|[^\W\d]", value)
    text = value if is_plain else json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    return f"--set {shlex.quote(f'{key}={text}')}"


def printable(text: str) -> str:
    """Without the control codes by which a user's text could rewrite a terminal or break a figure."""
    return "".join(character if character.isprintable() else " " for character in text)
