"""The state space: the `survey` that bounds it, the `box` that places the nodes, and the `grid` that interpolates."""
