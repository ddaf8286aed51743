"""The finished points of a sweep, kept on disk as they arrive so that an interruption loses none."""

import hashlib
import json
from pathlib import Path
from typing import Any

from bioecon.core.errors import InputError
from bioecon.core.files import PathLike, check_outputs, write_text


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, default=repr).encode()).hexdigest()[:24]


class Journal:
    """JSON lines: a header that identifies the sweep, then each point's index and rows."""

    def __init__(self, path: PathLike | None, identity: str) -> None:
        self.path, self.done = Path(path) if path else None, dict[int, list[dict[str, Any]]]()
        if not self.path:
            return
        check_outputs([self.path])
        header = json.dumps({"format": 1, "sweep": identity})
        if not self.path.exists() or not self.path.stat().st_size:
            write_text(self.path, header)
        first, *lines = self.path.read_text(encoding="utf-8", errors="replace").split("\n")
        if first != header:
            raise InputError(f"{self.path}: this is not a checkpoint of this sweep. Choose another name, or remove it.")
        for line in lines:
            try:
                index, rows = json.loads(line)
            except (TypeError, ValueError):
                continue  # cut off in mid-write, so that point is solved again
            self.done[index] = rows

    def record(self, index: int, rows: list[dict[str, Any]]) -> None:
        self.done[index] = rows
        if self.path:
            with self.path.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps([index, rows]))
