"""Reading files as people save them, and writing them whole or not at all."""

import codecs
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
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
        if path.exists() and any(path.samefile(source) for source in sources):
            raise InputError(f"{path}: writing here would overwrite an input. Choose another name.")
        if path.resolve() in taken:
            raise InputError(f"{path}: two outputs have this name. Give each its own.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is a folder or a device. Give the name of a file.")
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")
        taken.add(path.resolve())


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` once the block has succeeded."""
    check_outputs([path])
    target = Path(path).resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield draft
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}. Choose another place.") from None
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")
