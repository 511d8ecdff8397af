import numpy as np

import hybridopf
from hybridopf.problem.limits import TOLERANCE
from tests.helpers import tiny, write_model


def test_the_excesses_are_the_named_violations_with_a_column_for_each_finite_side(tmp_path):
    case = tiny()
    case["branch"][1, 5], case["branch"][0, 12], case["gen"][1, 3] = 45, 2, np.inf
    text = "[[generators]]\nbus = 1\nzones = [[50, 70]]\n[preferences]\nbounds = { loss = 4 }"
    problem = hybridopf.load(write_model(tmp_path, text, case))
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (40, len(problem.lower)))
    x[0, 0] = 1e6
    found = problem.evaluate(x)
    excesses = found.limit_excesses()

    assert excesses.shape == (40, 8 + 4 + 3 + 2 + 1 + 1 + 1)  # V, P, Q, rating, angle, zone, bound
    assert np.isnan(excesses[0]).all()
    for row in range(1, 40):
        named = found.violations(row)
        assert {limit.excess for limit in named} <= set(excesses[row])
        rated = any("rating" in limit.name for limit in named)
        assert 0 <= (excesses[row] > TOLERANCE).sum() - len(named) <= rated
    assert problem.evaluate(x[:1]).limit_excesses().shape == (1, 20)
