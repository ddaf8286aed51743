from models import one_stock

import bioecon
from bioecon.presentation.units import Units


def test_labels_amounts_and_dates():
    given = {"time": "years", "stock": "t", "money": "$", "start": 2027}
    units = Units(bioecon.Problem.from_dict({**one_stock().to_dict(), "units": given, "controls": {"tax": {}}}))
    assert [units.amount(1200.0, "stock"), units.amount(-35.0, "price")] == ["1,200 t", "-$35/t"]
    assert [units.label("catch", "catch"), units.label("effort", "stock", "tax")] == ["catch (t/year)", "effort"]
    assert [units.date(3), units.when(2.5)] == ["2030", "2029.5"]


def test_without_units_the_words_are_plain():
    units = Units(one_stock())
    assert [units.amount(1200.0, "stock"), units.time_label, units.when(2.5)] == ["1,200", "time", "time 2.5"]
