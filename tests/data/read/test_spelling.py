import numpy as np
import pytest

from tsjax.errors import UserError


def column(*cells):
    return "x;n\n" + "".join(f"{cell};1\n" for cell in cells)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1234,5", 1234.5),
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1 234,5", 1234.5),
        ("1\u202f234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("12,34,567", 1234567),
        ("0,125", 0.125),
        ("1,5E-3", 0.0015),
        ("−2.5", -2.5),
        ("(2.5)", -2.5),
        ("2.5-", -2.5),
        ("+.5", 0.5),
        ("-$1,200.50", -1200.5),
        ("12,5 €", 12.5),
        ("12.5%", 12.5),
        ("3.5 kWh", 3.5),
        ("１２．５", 12.5),
        ("TRUE", 1),
    ],
)
def test_spellings(read, cell, value):
    assert read(column(cell, cell, cell)).values[:, 0].tolist() == [value] * 3


def test_decimal_commas_with_semicolons(clean, read, assert_clean):
    assert_clean(read(clean.to_csv(index=False, sep=";", decimal=",")))
    assert_clean(read(clean.to_csv(index=False, decimal=",")))


def test_one_column_of_decimal_commas_is_not_two_columns(read):
    assert read("load\n1,5\n2,25\n3,5\n").values.tolist() == [[1.5], [2.25], [3.5]]


def test_a_mark_that_could_be_either_names_the_flag(read):
    text = column("1.234", "2.345", "987")
    with pytest.raises(UserError, match=r"'1\.234' in 'x' on line 2 .* --decimal"):
        read(text)
    assert read(text, decimal=",").values[:, 0].tolist() == [1234, 2345, 987]
    assert read(text, decimal=".").values[:, 0].tolist() == [1.234, 2.345, 987]


def test_other_cells_settle_the_mark(read):
    assert read("a;b\n1.234;0,5\n2.345;1,5\n").values[0].tolist() == [1234, 0.5]
    assert read("a,b\n1.234,1\n2.345,1\n").values[0].tolist() == [1.234, 1]
    series = read('a,b\n"1,234",1\n987,1\n')
    assert series.values[0].tolist() == [1234, 1]
    assert any("--decimal" in note for note in series.notes)


def test_text_among_numbers_is_missing_and_reported(read):
    series = read(column("1.5", "n/a", "#DIV/0!", "2k", "inf", "2.5", "3.5", "4.5", "5.5", "6.5"))
    assert np.isnan(series.values[:, 0]).tolist() == [False, *[True] * 4, *[False] * 5]
    assert any("'2k' on line 5" in note for note in series.notes)
