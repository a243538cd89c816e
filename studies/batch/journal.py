"""A batch's finished rows, appended as they come, so that an interrupted batch resumes."""

import json
from pathlib import Path
from typing import Any

from fishopt.errors import InputError

NAME = "batch-journal.jsonl"
_HEADER = json.dumps({"fishopt batch journal": 1})


class Journal:
    """Rows are kept under a digest of everything that went into them, so a changed input is never taken as done."""

    def __init__(self, folder: str | Path | None) -> None:
        self.rows: dict[str, dict[str, Any]] = {}
        self._path = None if folder is None else Path(folder) / NAME
        try:
            text = self._path.read_text("utf-8", errors="replace") if self._path and self._path.exists() else ""
        except OSError as error:
            raise InputError(f"Cannot read {self._path}: {error.strerror}. Choose another folder with --out.") from None
        if (self._path and self._path.is_symlink()) or not (text.startswith(_HEADER) or _HEADER.startswith(text)):
            raise InputError(
                f"{self._path} is not fishopt's own, and is left as it is. "
                "Move it, or choose another folder with --out."
            )
        for line in text.splitlines()[1:]:
            try:
                self.rows.update(json.loads(line))
            except ValueError:  # the line that an interruption cut short
                continue
        self._append(_HEADER[len(text) :])

    def add(self, digest: str, row: dict[str, Any]) -> None:
        self.rows[digest] = row
        self._append("\n" + json.dumps({digest: row}))

    def _append(self, text: str) -> None:
        if self._path:
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with self._path.open("a", encoding="utf-8") as file:
                    file.write(text)
            except OSError as error:
                raise InputError(
                    f"Cannot write {self._path}: {error.strerror}. Choose another folder with --out."
                ) from None
