import numpy as np
import pytest

import hybridopf
from benchmarks.common import matpower_case, pglib_case
from tests.helpers import ROOT, plain_case, tiny


def warned(source):
    return any("look reversed" in oddity for oddity in hybridopf.describe(hybridopf.load(source))["oddities"])


@pytest.mark.parametrize(
    "path",
    [ROOT / "cases" / "ieee30.m", ROOT / "cases" / "ieee118.m", *map(matpower_case, ["case9", "case24_ieee_rts"])],
)
def test_quadratic_costs_with_the_constant_first_are_noticed(path):
    case = plain_case(path)
    assert not warned(case)
    case["gencost"][:, 4:] = case["gencost"][:, :3:-1].copy()
    assert warned(case)


@pytest.mark.parametrize("row", [[2, 0, 0, 2, 0, 20], [2, 0, 0, 4, 100, 20, 0.01, 1e-5], [2, 0, 0, 3, 150, 20, 0]])
def test_so_are_linear_and_cubic_ones(row):
    assert warned(tiny() | {"gencost": np.array([row] * 2)})


@pytest.mark.parametrize(
    "path",
    [
        *map(matpower_case, ["case5", "case30pwl", "case33bw", "case89pegase"]),
        pglib_case("case30_as"),
        pglib_case("case3_lmbd"),
    ],
)
def test_published_cases_raise_no_alarm(path):
    assert not warned(path)
