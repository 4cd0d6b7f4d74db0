from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from twinpace.settings.formula import parse_formula

SIGNALS = {"flow": 2.0, "supply": 70.0, "return": 40.0, "TT-1 [°C]": 9.0, "a.b": -3.0, "gone": np.nan}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("flow * (supply - return)", 60),
        ("flow × (supply − return) ÷ 4", 15),
        ("supply - return - flow", 28),
        ("return / flow / 4 + 1e1 * .5", 10),
        ("-flow^2 + 2**flow^3 + flow^-1", 252.5),
        ("sqrt('TT-1 [°C]') * abs(a.b) + max(flow, min(1, \"supply\"))", 11),
        *((text, np.nan) for text in ("1 / (1 / (flow - 2))", "sqrt(a.b)", "max(gone, 1)", "gone^0", "supply^999")),
    ],
)
def test_a_formula(text, value):
    np.testing.assert_equal(parse_formula(text).evaluate(SIGNALS), value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("flow supply", "expected an operator, not 'supply', at character 6"),
        ("flow * 1,16", "decimal point"),
        ("flow *", "missing at its end"),
        ("min(flow)", "expected ','"),
        ("__import__('os')", "not a function"),
        ("flow[0]", "not '\\['"),
        ("1 + 2", "uses no signal"),
        ("(" * 500 + "flow" + ")" * 500, "nested more than 32"),
        ("flow+" * 500, "longer than"),
    ],
)
def test_a_mistake_is_named(text, words):
    with pytest.raises(ValueError, match=words):
        parse_formula(text)


@settings(max_examples=300, derandomize=True)
@given(st.lists(st.sampled_from([*"+-*/^(),' 2.", "flow", "min", "e", "²"]), max_size=12).map("".join))
def test_any_text_gives_a_number_or_a_clear_error(text):
    formula = None
    with suppress(ValueError):
        formula = parse_formula(text)
    if formula:
        assert not np.isinf(formula.evaluate(dict.fromkeys(formula.names, 2.0)))
