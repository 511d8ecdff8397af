from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hybridopf.numerics.code_cache import compiled_sources
from hybridopf.numerics.helpers import share
from tests.helpers import ROOT, start_process
from tests.numerics import kernels

CALL = (
    "import sys, numpy as np; from tests.numerics.kernels import count_visits\n"
    "visits = np.zeros(3, int); count_visits(np.zeros(1, int), visits); print(visits.sum(), 'numba' in sys.modules)"
)


@pytest.mark.parametrize("values", [np.arange(6.0), np.arange(6.0)[::-2], np.arange(6, dtype=np.uint32), np.empty(0)])
def test_each_kind_of_array_gets_its_own_code(values):
    assert kernels.weighted_sum(kernels.Weighted(np.ones(2), 3.0), True) == (-6, 2, True)
    found = kernels.weighted_sum(kernels.Weighted(values, np.float64(0.5)), np.False_)
    assert found == (values.sum() / 2, len(values), values.any()) and list(map(type, found)) == [float, int, bool]


def test_what_is_no_number_or_plain_array_is_refused():
    kernels.weighted_sum(kernels.Weighted(np.ones(2), 3.0), True)
    for values in ([1.0], None, np.ones(2, ">f8")):
        with pytest.raises(TypeError, match="a kernel takes"):
            kernels.weighted_sum(kernels.Weighted(values, 3.0), True)


def test_a_kernel_that_cannot_be_compiled_is_named():
    with pytest.raises(RuntimeError, match="compiling allocating failed"):
        kernels.allocating(3)


def test_compiled_lanes_compute_what_their_python_bodies_state():
    a, b = np.array([[0, 1, -2, np.nan, 0.5, 9, np.inf, 3]]), np.array([[1, 1, -3.5, 2, np.nan, 0.25, 4, -np.inf]])
    compiled, plain = np.zeros((2, 5, 8))
    kernels.every_lane_function(a, b, compiled)
    kernels.every_lane_function.function(a, b, plain)
    assert np.array_equal(compiled, plain, equal_nan=True)


def test_helpers_do_each_row_once_also_for_two_callers():
    def visit(rows):
        arguments = np.zeros(1, int), np.zeros(rows, int)
        share(kernels.count_visits, [arguments] * 3)
        return (arguments[1] == 1).all()

    with ThreadPoolExecutor(2) as callers:
        assert all(callers.map(visit, [0, 1, 10, 1000, 30_000] * 10))


def test_compiling_is_announced_and_done_once_and_a_damaged_file_is_replaced(tmp_path):
    def run():
        out, err = start_process(code=CALL, env={"NUMBA_CACHE_DIR": str(tmp_path / "new")}).communicate()
        assert out == "3 False\n"
        return err

    assert "happens once" in run() and not run()
    (stored,) = (tmp_path / "new").iterdir()
    stored.write_bytes(stored.read_bytes()[:-9])
    assert "Compiling" in run()


def test_kernels_run_without_a_writable_cache(tmp_path):
    (tmp_path / "file").touch()
    out, err = start_process(code=CALL, env={"NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache")}).communicate()
    assert out == "3 False\n" and "Set NUMBA_CACHE_DIR" in err


def test_the_cache_is_named_after_every_source_that_is_compiled_in():
    names = {source.name for source in compiled_sources(ROOT / "hybridopf" / "powerflow" / "newton.py")}
    assert {"newton.py", "lanes.py", "vectors.py", "grid.py", "pattern.py", "blocks.py"} <= names
    assert "console.py" not in names
