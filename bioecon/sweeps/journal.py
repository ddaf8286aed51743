"""The finished points of a sweep, kept on disk as they arrive so that an interruption loses none."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bioecon.core.errors import InputError
from bioecon.core.files import PathLike, check_outputs, obstacle_to_changing

Rows = list[dict[str, Any]]


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, default=repr).encode()).hexdigest()[:24]


@dataclass
class HeldFolder:
    """A folder in which the checkpoints of complete sweeps stay until `release`, for a caller with files to write."""

    path: Path
    complete: list[Path] = field(default_factory=list)

    def __fspath__(self) -> str:
        return str(self.path)

    def release(self) -> None:
        for file in self.complete:
            _remove(file)


class Journal:
    """JSON lines: a header that identifies the sweep, then each point's index and rows.

    Identical sweeps may share the file. Each only appends to it, and writes it afresh if the other has removed it.
    """

    def __init__(self, place: PathLike | None, identity: str) -> None:
        """`place` is a file, or a folder in which the file is named after the sweep and lasts until `finish`."""
        self._folder = place if place and os.path.isdir(place) else None
        self.path = Path(self._folder, f"sweep-{identity}.jsonl") if self._folder else Path(place) if place else None
        self.done: dict[int, Rows] = {}
        self.fault = ""
        """Why the last point could not be saved."""
        self._header = json.dumps({"format": 1, "sweep": identity})
        if self.path:
            self._read(self.path)
            self._save([])

    def record(self, index: int, rows: Rows) -> None:
        self.done[index] = rows
        self._save([index])

    def finish(self) -> None:
        if self.path and isinstance(self._folder, HeldFolder):
            self._folder.complete.append(self.path)
        elif self.path and self._folder:
            _remove(self.path)

    def _read(self, path: Path) -> None:
        if not os.path.isfile(path):
            check_outputs([path])
            return
        try:
            text = path.read_text(encoding="utf-8", errors="replace")
        except OSError as error:
            if self._folder:
                return
            raise InputError(f"{path}: cannot read it: {error.strerror}. Choose another name.") from None
        lines = text.split("\n")
        # In a folder the name identifies the sweep, and release 0.1.0 could leave a file there with no header.
        if not self._folder and text and lines[0] != self._header:
            raise InputError(f"{path}: this is not a checkpoint of this sweep. Choose another name, or remove it.")
        if not self._folder and (obstacle := obstacle_to_changing(path)):
            raise InputError(f"{path}: {obstacle}. Make it writable, or resume from a copy.")
        self.done = dict(filter(None, map(_entry, lines)))

    def _save(self, indices: Iterable[int]) -> None:
        """A full disk must not stop the sweep, whose results may yet be printed or written elsewhere."""
        if not self.path:
            return
        try:
            with self.path.open("ab") as file:
                fresh = not file.tell()
                lines = [json.dumps([k, self.done[k]]) for k in (self.done if fresh or self.fault else indices)]
                file.write("\n".join([self._header * fresh, *lines]).encode())
            self.fault = ""
        except OSError as error:
            self.fault = f"{self.path}: the checkpoint could not be written ({error.strerror})."


def _entry(line: str) -> tuple[int, Rows] | None:
    """None for a line that was cut off in mid-write or is damaged, whose point is then solved again."""
    try:
        index, rows = json.loads(line)
        whole = isinstance(index, int) and rows and all({"status", "reason"} <= row.keys() for row in rows)
    except (TypeError, ValueError, AttributeError, RecursionError):
        return None
    return (index, rows) if whole else None


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
