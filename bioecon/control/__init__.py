"""The optimal path, and the evidence for it.

Other packages use the functions of `optimize`, and the result types and functions of `optimum`.

| Part | Job |
| --- | --- |
| `optimize`, `optimum` | The question asked, and the answer given |
| `shadow_costs` | Each constraint's cost, confirmed by moving it |
| `search/` | Which starts to try, and which local optimum wins |
| `direct/` | Direct collocation: a local optimum on a mesh |
| `arcs/` | Pontryagin's boundary value problem: exact arcs and switching times |
| `evidence/` | Residuals, the independent replay, and the checks made from them |
| `discrete/` | All of this for decisions in steps: discrete time, and `decisions_every` |
| the rest | What these share: the equations, a path, a schedule, a check, a solution and IPOPT |
"""
