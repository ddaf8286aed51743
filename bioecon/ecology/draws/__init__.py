"""A control on many random draws of a problem's noise and uncertain numbers.

    sample = Draws(problem, 4000, seed=1).run(control)
    sample.value.mean, sample.value.error, sample.breach.mean

Others may use `Draws`, its `Sample`, `Measure` and `span_of`. A rule given as a function of the stocks becomes a
control by `ecology.laws.reacting`. One engine serves each kind of draw: `diffusion` for noise in continuous time,
`ensemble` for uncertain numbers alone, and `chain` for discrete time. Each fills a `Record`.
"""

from bioecon.ecology.draws.draws import Draws, span_of
from bioecon.ecology.draws.sample import Measure, Sample

__all__ = ["Draws", "Measure", "Sample", "span_of"]
