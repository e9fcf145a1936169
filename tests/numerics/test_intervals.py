import operator
from fractions import Fraction

import numpy as np
import pytest

from ipbounds.numerics.intervals import IntervalArray


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_rounding_is_outward(operation):
    a, b = np.random.default_rng(0).normal(size=(2, 200))
    found = operation(a, IntervalArray.of(b))
    for x, y, lo, hi in zip(a, b, found.lo, found.hi, strict=True):
        assert Fraction(lo) <= operation(Fraction(x), Fraction(y)) <= Fraction(hi)
    assert np.all(found.hi - found.lo <= 1e-15 * np.abs(found.hi))


def test_unbounded_ends():
    positive = IntervalArray(0, np.inf)
    product, difference = positive * positive, positive - positive
    assert (product.lo, product.hi, product.undefined) == (0, np.inf, False)
    assert (difference.lo, difference.hi, difference.undefined) == (-np.inf, np.inf, False)
    assert (positive / positive).undefined


def test_a_nan_end_is_unbounded_and_undefined():
    found = IntervalArray([np.nan, 0], 1)
    assert found.lo.tolist() == [-np.inf, 0]
    assert found.undefined.tolist() == [True, False]
