"""The optimum of a sequence of decisions: in discrete time, or with continuous controls that are held for a while.

Others use `answer.optimize_decisions`, and `nearby` on its `solution`. Read `answer` first, and then `solve`.

| Part | Job |
| --- | --- |
| `answer`, `solution` | The result, and its path at any time |
| `solve`, `horizon` | The whole horizon, as one window after another |
| `window/` | The best plan for one window |
| `evidence`, `replay` | The checks |
| `nearby` | The same optimum with a constraint slightly moved |
| `rounding` | How far rounding moves the value, in chaos |
| `unmet` | Which constraint cannot be met, and what could |
"""
