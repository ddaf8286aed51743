import pytest

from bioecon.core.numerals import read_number


@pytest.mark.parametrize(
    ("text", "with_point", "with_comma"),
    [
        ("12", 12, 12),
        ("1,5", None, 1.5),
        ("0,125", None, 0.125),
        ("1,234", 1234, 1.234),
        ("1.234,5", None, 1234.5),
        ("1,234,567.5", 1234567.5, None),
        ("12,34,567", 1234567, None),
        ("1\u202f234", 1234, 1234),
        ("1'234.5", 1234.5, None),
        ("−2.5E-1", -0.25, None),
        ("1 2", None, None),
        ("1e999", None, None),
        ("e5", None, None),
    ],
)
def test_each_reading(text, with_point, with_comma):
    assert (read_number(text, "."), read_number(text, ",")) == (with_point, with_comma)
