"""The accuracy and speed of draws under noise. Usage: python benchmarks/risk.py [DRAWS]"""

import sys
import time
from pathlib import Path

import numpy as np

import bioecon
from bioecon.ecology.draws import Draws
from bioecon.ecology.effort import effort_control

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import kolmogorov


def accuracy(draws: int) -> None:
    """Each rule at each noise level, against Kolmogorov's equation."""
    misses = []
    print("noise, rule, steps, seconds; then the true, found and stated error of the value and of the breach chance")
    for seed, noise in enumerate((0.05, 0.15, 0.3, 0.5, 0.8)):
        problem = bioecon.Problem(**kolmogorov.tables(noise))
        for index, (name, (text, effort)) in enumerate(kolmogorov.RULES.items()):
            begun, source = time.process_time(), Draws(problem, draws, seed=10 * seed + index)
            sample = source.run(effort_control(problem, {"f": text}))
            print(f"{noise:4} {name:13}{sample.steps:6}{time.process_time() - begun:6.2f}", end="")
            truths = kolmogorov.value(effort, noise), kolmogorov.breach_chance(effort, noise, source.end)
            for truth, found in zip(truths, (sample.value, sample.breach)):
                print(f" | {truth:8.5f} {found.mean:8.5f} {found.error:8.5f} (steps {found.step_error:.5f})", end="")
                misses += [(found.mean - truth) / found.error] if found.error else []
            print("" if sample.settled else " not settled")
    size = np.abs(misses)
    print(
        f"{len(size)} misses in stated errors: root mean square {np.sqrt(np.mean(size**2)):.2f}, most {size.max():.2f}"
    )


def speed() -> None:
    """All the standard policies on three stocks."""
    problem = bioecon.load("three-species")
    for noise in (0.1, 0.3):
        begun = time.process_time()
        bioecon.compare(problem.vary({f"species.{name}.noise": noise for name in problem.species}), draws=1000)
        print(f"three-species with noise {noise}, 1,000 draws: {time.process_time() - begun:.1f} s")


if __name__ == "__main__":
    accuracy(int(sys.argv[1]) if sys.argv[1:] else 2000)
    speed()
