import numpy as np
import pandas as pd
import pytest

from hyperimpute_weighted.table.expressions import Expression

FRAME = pd.DataFrame({"a": [1.0, 2.5, -3, 4], "b c": [2.0, 2.5, 1, 0.5], "s": ["x", "y", "a & b", "x"]})


@pytest.mark.parametrize(
    "text",
    [
        "a / `b c` ** 2 - -a % 2 + a // 2 * 2 ** -1",
        "log(abs(a)) + sqrt(`b c`) + arctan2(a, 2)",
        "a > 1 & `b c` < 2 | s == 'x'",
        "not (a > 1) or s != 'y' and a < 0",
        "~(a >= 2.5)",
        "0 < a <= `b c`",
        "s in ['x', 'a & b']",
        "a not in (1, -3)",
        "s == ['y', 'x']",
        "(a > 1) * 2 + a",
    ],
)
def test_it_agrees_with_pandas(text):
    assert Expression(text)(dict(FRAME.items())).tolist() == pytest.approx(FRAME.eval(text, engine="python").tolist())


@pytest.mark.parametrize(
    "text",
    [
        *["a.sum()", "a.real", "@a + 1", "a @ a", "len(a)", "log(a, out=a)", "log(a, a)", "a = 1", "(a := 1)", "a[0]"],
        *[
            "lambda: a",
            "[a for a in a]",
            "f'{a}'",
            "a if a else a",
            "a is None",
            "a in a",
            "a; a",
            "a # b",
            "",
            "1 + 1",
        ],
    ],
)
def test_anything_but_an_expression_over_columns_is_refused(text):
    with pytest.raises(ValueError, match="Use column names"):
        Expression(text)


@pytest.mark.parametrize("text", ["s * 3", "s > 1", "s == 1", "a == 'x'", "a and a > 1"])
def test_a_mismatch_of_types_is_an_error_and_not_false(text):
    with pytest.raises(ValueError, match="does not suit the types"):
        Expression(text)(dict(FRAME.items()))


def test_a_hole_is_unknown_unless_the_rest_decides():
    cells = {"a": pd.Series([np.nan, np.nan, 1]), "b": pd.Series([0.0, 1, 0])}
    assert Expression("a != 0 or b == 1")(cells).tolist() == [pd.NA, True, True]
    assert Expression("a != 0 and b == 1")(cells).tolist() == [False, pd.NA, False]
    assert Expression("a ** b / b")(cells).isna().all() and Expression("a ** b")(cells).isna().sum() == 2
