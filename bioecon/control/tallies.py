"""A `total` constraint as one more state, which adds up its left side, and a `final` constraint on that state."""

from collections.abc import Iterator

from bioecon.problem import Problem, document_of, source_of, split_relation


def unused_names(problem: Problem, stem: str) -> Iterator[str]:
    """Names for things that a solver adds to a problem, which cannot clash with the user's."""
    document = document_of(problem)
    tables = (document.parameters, document.definitions, document.species, document.states, document.controls)
    taken = {name for table in (*tables, document.fleets, document.constraints) for name in table}
    return (name for k in range(len(taken) + 1000) if (name := f"{stem}{k}") not in taken)


def with_tallies(problem: Problem) -> Problem:
    """The same problem with no `total`. Its constraints keep their order, and the new states come last."""
    totals = {name: rule.total for name, rule in document_of(problem).constraints.items() if rule.total}
    if not totals:
        return problem
    data = problem.to_dict()
    for (name, text), tally in zip(totals.items(), unused_names(problem, "tally")):
        left, relation, right = split_relation(text)
        data.setdefault("states", {})[tally] = {"initial": 0, "rate": left}
        data["constraints"][name] = {"final": f"{tally} {relation} {right}"}
    return Problem.from_dict(data, source_of(problem))
