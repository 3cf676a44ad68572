"""A figure keeps the digits that tell it from its neighbours, and a column has one format."""

from dataclasses import replace

import numpy as np
import pytest

from mmbo_tune.text.numbers import Figures, amount
from mmbo_tune.text.words import column_of, shown


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([0.99999], ["0.99999"]),
        ([0.123456, 0.123457, 0.5], ["0.123456", "0.123457", "0.500000"]),
        ([6.12e-7, 0.25], ["6.12e-07", "2.50e-01"]),
        ([1735.0, 760.25], ["1,735", "760"]),
        ([0.1 + 0.2, 0.3, 0.0], ["0.3", "0.3", "0.0"]),
        ([2e12, np.nan], ["2e+12", ""]),
    ],
)
def test_exact_columns(values, texts):
    assert list(map(Figures.exact(values), values)) == texts


def test_a_noisy_column_has_two_digits_of_the_interval():
    assert Figures.noisy(0.97243, 0.008, 0.98)(0.97243) == "0.9724"
    assert Figures.noisy(6.123e-7, 2e-7, 0.3)(6.123e-7) == "6.12e-07"
    assert Figures.noisy(0.002, 0.5, 3)(-0.0001) == "0.000"


def test_any_column_is_distinct_alike_and_close_and_a_cost_is_never_understated():
    rng = np.random.default_rng(0)
    for _ in range(300):
        centre = rng.choice([-1, 0, 1]) * 10 ** rng.uniform(-15, 15)
        spread = (abs(centre) or 1) * 10 ** rng.uniform(-9, 3, 5)
        values = (centre + spread * rng.standard_normal(5)).tolist()
        texts = list(map(figures := Figures.exact(values), values))
        assert len(set(texts)) == 5 and len({"e" in text for text in texts}) == 1
        assert [float(text.replace(",", "")) for text in texts] == pytest.approx(values, rel=0.005)
        for value in values:
            assert float(
                replace(figures, towards=1)(value).replace(",", "")
            ) >= value - 1e-12 * abs(value)
    assert (amount(4.16 + 1e-15, 1), amount(1234.2, 1), amount(1234.8, -1)) == (
        "4.16",
        "1,235",
        "1,234",
    )


def test_text_is_quoted_only_where_it_would_mislead():
    assert column_of(["", " a", "None", None, "b"], [None]) == ['""', '" a"', '"None"', "None", "b"]
    assert (shown(20000.0), shown(1e-5), shown(float("nan"))) == ("20000", "1e-05", "nan")
