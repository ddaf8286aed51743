"""Where to write a thing that a user has put under another name, or in another table."""

from collections.abc import Iterable

from bioecon.core.errors import suggestion

_POINTERS = {
    "final final_stock terminal_stock end_stock target end": (
        'A required final stock is a constraint: [constraints.NAME] with final = "cod >= 750".'
    ),
    "terminal salvage salvage_value scrap scrap_value terminal_value bequest": (
        'The value of what is left is [economics] terminal = "2 * cod".'
    ),
    "budget total": 'A budget is a constraint: [constraints.NAME] with total = "effort.boats <= 50".',
    "quota tac max_catch always": 'A cap is a constraint: [constraints.NAME] with always = "catch.cod <= 80".',
    "constraint subject_to": "Each constraint is a table such as [constraints.NAME].",
    "control": "Each control that is not a fleet is a table such as [controls.NAME].",
    "state": "Each state that is not a species is a table such as [states.NAME].",
    "growth rate": "A species has 'growth', and a state under [states.NAME] has 'rate'.",
    "min max lower upper min_effort max_effort capacity": (
        "A fleet has min_effort and max_effort, a control has min and max, and a species has a minimum. "
        'Any other bound is a table such as [constraints.NAME] with always = "K >= 0".'
    ),
    "minimum floor": 'A species has a minimum. For a state, write [constraints.NAME] with always = "K >= 0".',
    "utility": "The utility of a catch goes under its [species.NAME], and any other under [economics] benefit.",
    "objective payoff reward profit benefit": "A further flow of value is [economics] benefit.",
    "harvest catch": 'A catch rate goes under its fleet, as in [fleets.NAME] harvest = { cod = "effort" }.',
    "discount discount_rate horizon period decisions_every discount_factor": (
        "[economics] takes discount or discount_factor, horizon, period and decisions_every."
    ),
    "season seasons periodic": "Equations that repeat are declared by [economics] period.",
    "noise": "Only a species has noise, under its [species.NAME].",
}
_BY_WORD = {word: pointer for words, pointer in _POINTERS.items() for word in words.split()}


def advice_on(key: str, known: Iterable[str]) -> str:
    """A sentence on an unknown key: where its meaning belongs or, failing that, the nearest known key."""
    choices, word = list(known), key.rpartition(".")[2]
    nearest = suggestion(key, choices)
    # A key that its table does have was only reached by a misspelt name.
    table = key.partition(".")[0]
    known_there = any(choice.startswith(f"{table}.") and choice.endswith(f".{word}") for choice in choices)
    return nearest if known_there else _BY_WORD.get(word.casefold().replace("-", "_"), nearest)
