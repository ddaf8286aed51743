"""Exact arcs: Pontryagin's multipoint boundary value problem, with free switching times (an indirect method).

`reading` takes the arcs from a direct solution, and `exact` solves for them. That calls `newton`, whose steps come from
`boundary` under the equations that `conditions` chooses, and `repair`, which corrects the arcs. `chain` and `ends`
serve `boundary`; `corners` and `cycles` handle paths that meet a kink or repeat.
"""
