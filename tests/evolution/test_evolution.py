from types import SimpleNamespace

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

from hybridopf.evolution.archive import Archive
from hybridopf.evolution.operators import rand_1_bin, three_others
from hybridopf.evolution.population import Candidates, no_worse
from hybridopf.search.algorithms import ALGORITHMS


def candidates(objectives, violation=0.0):
    objectives = np.array(objectives, float)
    return Candidates(10 * objectives, objectives, np.zeros(len(objectives)) + violation, -objectives)


def pruned(points, arcs, cap=1000):
    count = len(points[0])
    archive = Archive(count, arcs, cap, (np.zeros(count), np.ones(count)))
    archive.add(candidates(points))
    return sorted(archive.objectives.tolist())


# The angles of 1 + z are 63.4°, 55.5°, 48.6°, 42.9°, 34.0° and 26.6°; the norms 1, 0.7, 0.67, 0.7, 0.8 and 1.
CURVE = [[0, 1], [0.1, 0.6], [0.25, 0.42], [0.4, 0.3], [0.67, 0.13], [1, 0]]


@pytest.mark.parametrize(("arcs", "kept"), [(1, [0, 2, 5]), (2, [0, 2, 3, 5]), (3, [0, 1, 2, 4, 5]), (50, range(6))])
def test_each_sector_keeps_its_least_norm_and_the_extremes_stay(arcs, kept):
    """Two arcs meet at 45°, and three at 38.9° and 51.1°."""
    assert pruned(CURVE, arcs) == [CURVE[row] for row in kept]


def test_three_objectives_are_cut_by_two_angles():
    """The first angle is cut at 50.6° and the second at 45°. The last two points share a sector with the second."""
    corners = [[1, 0, 0.05], [0.05, 1, 0], [0, 0.05, 1]]
    assert pruned([*corners, [0.2, 0.4, 0.3], [0.1, 0.6, 0.25]], 2) == sorted([*corners, [0.2, 0.4, 0.3]])


def test_over_the_cap_the_grid_is_coarsened_and_the_spread_kept():
    t = np.linspace(0, 1, 200)
    kept = np.array(pruned(np.column_stack([t**2, (1 - t) ** 2]), 1000, cap=20))
    assert 15 <= len(kept) <= 20 and np.abs(np.diff(kept, axis=0)).max() < 0.2


@given(st.integers(2, 4), st.integers(0, 1000))
def test_an_archive_with_room_holds_exactly_the_feasible_non_dominated_points(count, seed):
    rng = np.random.default_rng(seed)
    points, violation, archive = rng.integers(0, 12, (300, count)), rng.random(300) < 0.3, Archive(count, 100_000, 1000)
    for rows in np.array_split(np.arange(300), 7):
        archive.add(candidates(points[rows], violation[rows]))
    members = archive.take()
    assert sorted(members.objectives.tolist()) == sorted(moocore.filter_dominated(points[~violation]).tolist())
    assert np.array_equal(members.x, 10 * members.objectives) and np.array_equal(members.voltages, -members.objectives)


def test_feasible_beats_infeasible_and_less_violation_beats_more():
    children = candidates([[1, 1], [1, 3], [9, 9], [0, 0], [9, 9]], [0, 0, 0, 0.1, 0.1])
    parents = candidates([[1, 2], [2, 2], [0, 0], [9, 9], [0, 0]], [0, 0, 0.1, 0, 0.2])
    assert no_worse(children, parents).tolist() == [True, False, True, False, True]


@given(st.integers(4, 60))
def test_de_draws_three_distinct_others_and_always_crosses_one_gene(size):
    rng = np.random.default_rng(size)
    assert all(len({row, *others}) == 4 for row, others in enumerate(three_others(size, size, rng).T))
    x = rng.random((size, 6))
    assert ((rand_1_bin(x, size, 0.5, 0.0, rng) != x).sum(axis=1) == 1).all()


@pytest.mark.parametrize("algorithm", ["spdea", "mode"])
@pytest.mark.parametrize("name", ["zdt1", "zdt2", "zdt3", "dtlz1", "dtlz2"])
def test_known_fronts_are_found(name, algorithm):
    problem, rng = get_problem(name, n_var=10 if "zdt" in name else 7), np.random.default_rng(1)
    known = (
        problem.pareto_front()
        if "zdt" in name
        else problem.pareto_front(get_reference_directions("das-dennis", 3, n_partitions=12))
    )
    archive = Archive(problem.n_obj, 100, 500)

    def evaluate(x, voltages):
        x = x.clip(problem.xl, problem.xu)
        found = Candidates(x, problem.evaluate(x), np.zeros(len(x)), voltages)
        archive.add(found)
        return found

    settings = SimpleNamespace(f=0.5, cr=0.2)
    search = SimpleNamespace(problem=problem, settings=settings, rng=rng, archive=archive, evaluate=evaluate)
    method = ALGORITHMS[algorithm].load()(search)
    method.population = evaluate(rng.random((50, problem.n_var)), np.zeros((50, 1)))
    for _ in range(400):
        method.step()
    assert moocore.igd(archive.objectives, known) < (0.015 if "zdt" in name else 0.05)
