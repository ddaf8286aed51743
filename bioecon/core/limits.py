"""Sizes past which input is refused at once. All are far above real use."""

import numbers

from bioecon.core.errors import InputError

FILE_BYTES = 10_000_000
EXPRESSION_LENGTH = 20_000
EXPRESSION_NESTING = 100
PARAMETERS = 50_000
SPECIES = 200
FLEETS = 100
DEFINITIONS = 1_000
CONSTRAINTS = 100
CORNERS = 500
WARNINGS = 100
DECISIONS = 100_000
PERIODS = 100_000
TIME_RATIO = 1_000_000  # beyond it, the shorter of two times is lost in the rounding of the longer
TIME_SCALES = 10**20  # over a longer simulation, the rounding of a stock at rest can pass for growth
FIRST_EVALUATIONS, EVALUATIONS = 1_000_000, 20_000_000  # of the equations in one run: at once, and spread over it
DRAWS = 100_000
DRAWN_NUMBERS = 100_000_000  # each draw holds a copy of every number of the problem
SWEEP_POINTS = 100_000
TIME_POINTS = 1_000_000
RULE_POINTS = 1_000_000
PERIOD = 12
PLANNED_STEPS = 20_000
YEARS = 1_000
INDICES = 50
CATCH_OPTIONS = 100
RETROSPECTIVE = 30
TABLE_ROWS = 200_000
TABLE_COLUMNS = 2_000
TABLE_CELLS = 5_000_000
SHEET_ROWS = 2**20  # the last row of a spreadsheet
WORKERS = 1_024
SEED = 2**63


def require_at_most(count: float, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} is past the limit of {limit:,}. Use fewer.")


def require_count(value: object, limit: int, name: str, least: int = 1) -> None:
    if not (isinstance(value, numbers.Integral) and least <= int(value) <= limit):
        raise InputError(
            f"{name}: {value} is out of range. Give a whole number from {least} to the limit of {limit:,}."
        )
