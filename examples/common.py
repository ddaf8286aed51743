"""What the paper scripts share. Each takes an output folder as its argument; the default is examples/output."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt


def save(figure, name):
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("output")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=120)
    plt.close(figure)


def show(what, published, computed):
    def text(value):
        return value if isinstance(value, str) else f"({', '.join(f'{number:.6g}' for number in value)})"

    print(f"{what:<34} published {text(published):<24} computed {text(computed)}")


def stable(result):
    """The feasible equilibrium that is stable."""
    return next(point for point in result.equilibria if point.feasible and point.stability == "stable")
