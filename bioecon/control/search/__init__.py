"""The search for the best optimum in continuous time. A local solver keeps to one basin, so it gets many starts.

`answer` is the way in. `best` runs the search: `starts` gives direct collocation its starts, among them the `rivals`
from the grid and the `challengers`; `finish` takes each local optimum to its final form, which `judge` checks. `warm`,
`chatter` and `failure` are the special routes.
"""
