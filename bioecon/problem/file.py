"""Problem files and the bundled problems."""

import re
import tomllib
from pathlib import Path
from typing import Any

from bioecon.core.errors import InputError, suggestion
from bioecon.core.files import PathLike, decode, read_bytes
from bioecon.problem.problem import Problem
from bioecon.problem.schema import check_sizes

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the problems inside the package; a checkout has them beside it.
_BUNDLED = _PACKAGE / "problems" if (_PACKAGE / "problems").is_dir() else _PACKAGE.parent / "problems"
STARTER = Path(__file__).with_name("starter.toml")
_OPENING = 2**16
"""Characters, which parse in a moment."""

_STRING_COMMENT_OR_WORD = re.compile(
    r'"""[\s\S]*?(?:"""|\Z)|\'\'\'[\s\S]*?(?:\'\'\'|\Z)|"(?:[^"\\\n]|\\.)*+"?|\'[^\'\n]*+\'?|#.*'
    r"|(?P<word>[\w\u0300-\u036f-]++)(?P<key>(?=[ \t]{0,80}[=.\]]))?|(?P<space>[\u00a0\u2009\u202f])"
)
_HINTS = {
    r"\\": "A backslash must be doubled. If you typed none, the file is in a non-Western code page: save it as UTF-8.",
    r"[“”‘’„]": 'Use straight quotes ("), not curly ones.',
    r"=\s*[-+]?\d+,\d": "Write decimals with a point (0.5), not a comma, and with no thousands separator.",
    r"=\s*[-+]?(\.\d|\d+\.(?!\d))": "Put a digit on both sides of the point, as in 0.5 or 5.0.",
    r"=\s*(?![-+\d.eE_]+\s*(#|$))[^\s\"'{\[]": 'Put expressions, percentages and text in quotes, as in "2*r" or "5%".',
}


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"), key=lambda path: path.stem)}


def locate(source: PathLike) -> Path:
    """The file at a path or, failing that, of a bundled name."""
    path, known = Path(source), bundled()
    if str(source) in known and not path.is_file():
        return known[str(source)]
    if not path.exists():
        nearby = [str(file) for file in path.parent.glob("*.toml")]
        hint = suggestion(str(source), [*nearby, *known])
        raise InputError(f"{source}: there is no such file or bundled problem. {hint}")
    return path


def load(source: PathLike) -> Problem:
    """Read a problem from a TOML file, or by its name in `bioecon list`."""
    text = decode(read_bytes(locate(source)), source)
    _check_opening(text, source)
    return Problem.from_dict(_parse(text, source), str(source))


def _check_opening(text: str, source: PathLike) -> None:
    """Refuse a huge file that is past a limit from its first lines, since parsing them all takes seconds."""
    length = _OPENING
    while 4 * length < len(text):
        try:
            opening = _parse(text[:length].rpartition("\n")[0], source)
        except InputError:  # cut inside a list or a string
            opening = {}
        try:
            check_sizes(opening, partial=True)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        length *= 4


def _parse(text: str, source: PathLike) -> dict[str, Any]:
    try:
        return tomllib.loads(_STRING_COMMENT_OR_WORD.sub(_as_toml, text))
    except RecursionError:
        raise InputError(f"{source}: tables or lists are nested too deeply. Flatten them.") from None
    except ValueError as error:
        lines = text.rstrip().split("\n")
        place = re.search(r"at line (\d+)", str(error))
        number = min(int(place[1]), len(lines)) if place else len(lines)
        line, reason = lines[number - 1].strip()[:200], str(error).partition(" (at ")[0]
        if re.search("overwrite|twice|Duplicate", reason):
            hint = "This name is used twice. Remove or rename one."
        else:
            hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), "Check its syntax.")
        raise InputError(f"{source}, line {number}: not valid TOML ({reason}). {hint}\n    {line}") from None


def _as_toml(match: re.Match[str]) -> str:
    """TOML wants quotes around a Greek or accented key, and plain spaces; people should not have to know."""
    if match["key"] is not None and not match[0].isascii():
        return f'"{match[0]}"'
    return " " if match["space"] else match[0]
