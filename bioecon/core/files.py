"""Reading files as people save them, and writing them whole or not at all."""

import codecs
import os
import secrets
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bioecon.core import limits
from bioecon.core.errors import InputError

PathLike = str | os.PathLike[str]

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: PathLike) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"{path}: the file is past the limit of {limits.FILE_BYTES:,} bytes. Use a smaller one.")
    return data


def decode(data: bytes, source: PathLike) -> str:
    """Text with Unix line ends, from UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252."""
    encodings = [name for mark, name in _MARKS.items() if data.startswith(mark)][:1]
    if not encodings and b"\0" in data:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{source}: this is not a text file. Save it as plain text in UTF-8.")


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse, before any work is done, outputs that cannot be written or would replace an input or each other."""
    sources = [Path(path) for path in inputs if path and os.path.exists(path)]
    taken: set[Path] = set()
    for path in (Path(path) for path in outputs if path):
        target, exists = Path(os.path.realpath(path)), os.path.exists(path)
        if exists and any(path.samefile(source) for source in sources):
            raise InputError(f"{path}: writing here would overwrite an input. Choose another name.")
        if target in taken:
            raise InputError(f"{path}: two outputs have this name. Give each its own.")
        if exists and not path.is_file():
            raise InputError(f"{path}: this is a folder or a device. Give the name of a file.")
        if not os.path.isdir(path.parent):
            raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")
        if obstacle := obstacle_to_changing(target) or obstacle_to_writing_in(target.parent):
            raise InputError(f"{path}: {obstacle}. Choose another name or place.")
        taken.add(target)


def obstacle_to_changing(file: Path) -> str:
    """Why a file, if it exists, may not be changed. One marked read-only is spared even by an administrator."""
    try:
        if not file.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH):
            return "this file is read-only"
        os.close(os.open(file, os.O_WRONLY))
    except FileNotFoundError:
        pass
    except OSError as error:
        return f"cannot write it ({error.strerror})"
    return ""


def obstacle_to_writing_in(folder: Path) -> str:
    """Why no file can be made in a folder. Only trying tells, as permissions do not show a read-only disk or share."""
    trial = _draft_in(folder)
    try:
        trial.touch()
    except OSError as error:
        return f"cannot write in the folder {folder} ({error.strerror})"
    finally:
        with suppress(OSError):
            trial.unlink()
    return ""


def _draft_in(folder: Path, suffix: str = "") -> Path:
    return folder / f".{secrets.token_hex(6)}{suffix}"


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path`, and its permissions, once the block has succeeded."""
    check_outputs([path])
    target = Path(os.path.realpath(path))
    draft = _draft_in(target.parent, Path(path).suffix)
    try:
        old = target.stat() if target.exists() else None
        if old:
            draft.touch(mode=0o600)  # what replaces a private file is private while it is written, too
        yield draft
        if old:
            _inherit(draft, old)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}. Choose another place.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _inherit(draft: Path, old: os.stat_result) -> None:
    """Give a file the group, owner and mode of another, as far as the user and the file system allow."""
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(draft, owner, group)
    with suppress(OSError):
        draft.chmod(stat.S_IMODE(old.st_mode))


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")
