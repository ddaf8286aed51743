"""Results as JSON, CSV and image files. Long series are written piece by piece, so that no whole copy is made."""

import dataclasses
import itertools
import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bioecon.core.files import PathLike, replacing
from bioecon.core.result import Result, plain
from bioecon.presentation.document import printable
from bioecon.presentation.lettering import UNDRAWABLE

_PIECES_AT_ONCE = 50_000


def as_json(data: Any) -> str:
    return json.dumps(data, allow_nan=False, indent=2)


def json_pieces(result: Result) -> Iterator[str]:
    """The text of `as_json(result.to_dict())`."""
    pieces = json.JSONEncoder(allow_nan=False, indent=2, default=_listed).iterencode(_but_for_arrays(result))
    while text := "".join(itertools.islice(pieces, _PIECES_AT_ONCE)):
        yield text


def _but_for_arrays(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.repr}
    if isinstance(value, Mapping):
        return {str(key): _but_for_arrays(item) for key, item in value.items()}
    return value if isinstance(value, np.ndarray) else plain(value)


def _listed(array: np.ndarray) -> Any:
    return (array + 0.0).tolist() if array.dtype == float and np.isfinite(array).all() else plain(array)


def write_csv(result: Result, path: PathLike) -> None:
    frame = result.to_frame()
    for place in np.flatnonzero([kind.kind not in "biuf" for kind in frame.dtypes]):
        frame.isetitem(place, frame.iloc[:, place].map(_inert))
    frame.columns = frame.columns.map(_inert)
    with replacing(path) as draft, open(draft, "w", encoding="utf-8", newline="") as file:
        frame.to_csv(file, index=False, lineterminator="\n")


def _inert(cell: Any) -> Any:
    """Text on one line, without control characters, that a spreadsheet will not run as a formula."""
    if not isinstance(cell, str):
        return cell
    text = printable(re.sub(r"[\t\n\r\u2028\u2029]+", " ", cell))
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_plot(result: Result, path: PathLike, **options: Any) -> str:
    """Gives a note for the user if the figure could not show every character."""
    import matplotlib.pyplot as plt
    from matplotlib.text import Text

    figure = result.plot(**options)
    try:
        with replacing(path) as draft:
            figure.savefig(draft, dpi=150)
        missing = any(UNDRAWABLE.search(text.get_text()) for text in figure.findobj(Text))
    finally:
        plt.close(figure)
    return missing * (
        f"{path}: no installed font has every character of the names, so some show as codes. Install one that does, "
        "such as a Noto font, and clear Matplotlib's cache."
    )
