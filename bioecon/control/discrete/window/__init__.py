"""The best plan for a given number of decisions from a given state.

`search` drives the rest. `plan` holds what all share, and `program` solves exactly. `challengers`, `shooting`, `beam`,
`timing` and `laps` find its starts. `dips` looks between the nodes of a held control, and `undecided` follows the
states that no decision moves.
"""
