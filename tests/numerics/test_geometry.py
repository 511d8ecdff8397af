import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator
from scipy.spatial.distance import cdist

from hybridopf.numerics.geometry import distances, monotone_cubic


@given(st.integers(2, 9), st.integers(0, 1000))
def test_monotone_cubics_are_scipys(count, seed):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0.01, 1, count).cumsum(), rng.integers(-3, 4, count) * rng.choice([1, 0.1], count)
    at = np.r_[x, rng.uniform(x[0], x[-1], 20)]
    assert monotone_cubic(x, y, at) == pytest.approx(PchipInterpolator(x, y)(at), abs=1e-12)


@pytest.mark.parametrize("others", [0, 5])
def test_distances_are_scipys(others):
    a, b = np.split(np.random.default_rng(1).random((4 + others, 3)), [4])
    assert distances(a, b) == pytest.approx(cdist(a, b))
