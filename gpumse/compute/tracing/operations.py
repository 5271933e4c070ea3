"""The NumPy ufuncs that a fused kernel can do, each with its C++."""

from gpumse.compute.elementary import ELEMENTARY

ARITHMETIC = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "negative": "-{0}",
    "positive": "{0}",
    "square": "{0} * {0}",
    "absolute": "abs({0})",
    "fabs": "abs({0})",
    "sqrt": "sqrt({0})",
    "minimum": "select({0} != {0}, {0}, min({0}, {1}))",
    "maximum": "select({0} != {0}, {0}, max({0}, {1}))",
    "fmin": "select({1} != {1}, {0}, min({0}, {1}))",
    "fmax": "select({1} != {1}, {0}, max({0}, {1}))",
    "rint": "nearest({0})",
    "floor": "down({0})",
    "ceil": "-down(-{0})",
    "trunc": "towards_zero({0})",
    "sign": "sign_of({0})",
    **{name: f"call_{name}({{0}})" for name in ELEMENTARY},
    "power": "call_power({0}, {1})",
}
"""From numbers to a number."""

OF_WHOLE_NUMBERS = {"floor_divide": "down({0} / {1})", "remainder": "{0} - down({0} / {1}) * {1}"}

TESTS = {
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "greater": "{0} > {1}",
    "greater_equal": "{0} >= {1}",
    "equal": "{0} == {1}",
    "not_equal": "{0} != {1}",
    "isnan": "{0} != {0}",
    "isfinite": "{0} - {0} == {0} - {0}",
    "isinf": "({0} == {0}) & ({0} - {0} != {0} - {0})",
}
"""From numbers to a truth value."""

LOGIC = {
    "logical_and": "{0} & {1}",
    "logical_or": "{0} | {1}",
    "logical_xor": "{0} ^ {1}",
    "logical_not": "!{0}",
}
"""From truth values to a truth value."""

BITWISE = {
    "bitwise_and": "logical_and",
    "bitwise_or": "logical_or",
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}
"""What each is on truth values."""

EXPRESSIONS = {
    **ARITHMETIC,
    **OF_WHOLE_NUMBERS,
    **TESTS,
    **LOGIC,
    "where": "select({0}, {1}, {2})",
    "Mask to Real": "select({0}, splat(1), splat(0))",
    "Mask to Total": "Total(select({0}, splat(1), splat(0)))",
    "Real to Mask": "{0} != splat(0)",
    "Real to Total": "Total({0})",
    "Total to Mask": "{0} != Total(splat(0))",
    "Total to Real": "narrowed({0})",
}
"""Every operation that makes each cell of its result from the like cells of its operands."""
