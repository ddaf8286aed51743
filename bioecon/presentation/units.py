"""A problem's [units] as labels, amounts and dates. They change no number, and without them the words are plain."""

from typing import Literal

from bioecon.core.kernel import Array
from bioecon.presentation.document import number
from bioecon.problem import Problem, document_of, model_of

Kind = Literal["time", "stock", "effort", "money", "catch", "rent", "price"]
"""`catch` and `rent` are per unit of time, and `price` is money per unit of stock."""

_CURRENCY_SIGNS = ("$", "€", "£", "¥", "₹")
"""These go before an amount."""


class Units:
    """Where a method takes a `name`, a state or control of that name gets no unit, as the table does not give one."""

    def __init__(self, problem: Problem) -> None:
        given = document_of(problem).units
        self.start: float | None = given.start
        self._step = "step" if model_of(problem).discrete else "time"
        self._unlabelled = {*problem.states, *problem.controls}
        self._units = {
            "time": given.time,
            "stock": given.stock,
            "effort": given.effort,
            "money": given.money,
            "catch": _per(given.stock, given.time),
            "rent": _per(given.money, given.time),
            "price": given.stock and _per(given.money, given.stock),
        }

    def of(self, kind: Kind, name: str = "") -> str:
        """Such as "t/year", or nothing."""
        return "" if name in self._unlabelled else self._units[kind]

    def label(self, text: str, kind: Kind, *names: str) -> str:
        """The heading of an axis or column that shows these names, such as "catch (t/year)"."""
        unit = "" if self._unlabelled.intersection(names) else self.of(kind)
        return f"{text} ({unit})" if unit else text

    def amount(self, value: float, kind: Kind, name: str = "", digits: int = 5) -> str:
        """Such as "1,200 t" or "$35/t"."""
        unit = self.of(kind, name)
        sign, slash, rest = unit.partition("/")
        if sign.endswith(_CURRENCY_SIGNS) and " " not in sign:
            return f"{'-' * bool(value < 0)}{sign}{number(abs(value), digits)}{slash}{rest}"
        return f"{number(value, digits)} {unit}".rstrip()

    @property
    def time_label(self) -> str:
        """The heading of an axis or column of `dates`."""
        return self.label(self._step, "time") if self.start is None else self.of("time") or "date"

    def dates(self, time: Array) -> Array:
        """Times as an axis shows them."""
        return time + (self.start or 0.0)

    def date(self, time: float) -> str:
        """A time as a table shows it: "2029.5" after a start in 2027, and otherwise "2.5"."""
        return number(time) if self.start is None else f"{self.start + time:.2f}".rstrip("0").rstrip(".")

    def when(self, time: float) -> str:
        """A time as a sentence names it: "2029.5", "year 2.5" or "time 2.5"."""
        word = self.of("time").removesuffix("s") if len(self.of("time")) > 3 else ""
        return self.date(time) if self.start is not None else f"{word or self._step} {number(time)}"


def _per(top: str, bottom: str) -> str:
    singular = bottom.removesuffix("s") if len(bottom) > 3 else bottom
    return f"{top}/{singular}" if top and bottom else top
