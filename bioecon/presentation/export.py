"""Results as JSON, CSV and image files."""

import json
from typing import Any

from bioecon.core.files import PathLike, replacing, write_text
from bioecon.core.result import Result


def as_json(data: Any) -> str:
    return json.dumps(data, allow_nan=False, indent=2)


def write_csv(result: Result, path: PathLike) -> None:
    def inert(cell: Any) -> Any:
        # A spreadsheet would run such text as a formula.
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    write_text(path, result.to_frame().map(inert).rename(columns=inert).to_csv(index=False, lineterminator="\n"))


def write_plot(result: Result, path: PathLike, **options: Any) -> None:
    import matplotlib.pyplot as plt

    figure = result.plot(**options)
    try:
        with replacing(path) as draft:
            figure.savefig(draft, dpi=150)
    finally:
        plt.close(figure)
