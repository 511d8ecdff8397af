import gzip

import hdf5storage
import numpy as np
import pytest

from hybridopf import InputError
from hybridopf.network import read_case
from hybridopf.network.matfile import read_variables
from hybridopf.storage import files
from tests.helpers import tiny
from tests.network.octave import SAMPLES, run_octave

VARIABLES = """
x = 0.1; table = [1 2 3; 4 -Inf NaN]; row = 1:2:7; column = [1; 2]; none = []; blank = ''; yes = true;
mask = [true false; false false]; whole = int32([1 2 3; 4 5 6]); wave = [1+2i 3]; cube = reshape(1:12, 2, 3, 2);
text = sprintf('two\\n# name: lines'); names = {'Zurich'; 'b c'}; unit = eye(2); grid = {1, 'a'; 2, 'b'};
nested.inner.value = [1 2; 3 4]; nested.name = "n"; points(1).cost = 1; points(2).cost = 2;
save -text text.mat; save -text -zip packed.mat; save -v7 v7.mat; save -v6 v6.mat; save -binary binary.mat;
save -v4 v4.mat table; holes = sparse([0 2; 3 0]); f = @(a) a + 1; save -text odd.mat f holes x
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    run_octave(VARIABLES, folder)
    return folder


@pytest.mark.parametrize("form", ["text", "packed", "v6"])
def test_every_way_of_saving_gives_the_same_variables(saved, form):
    found, expected = read_variables(saved / f"{form}.mat"), read_variables(saved / "v7.mat")
    assert found.pop("none").size == expected.pop("none").size == 0
    np.testing.assert_equal(found, expected)
    assert (found["points"], found["names"]) == ([{"cost": 1}, {"cost": 2}], ["Zurich", "b c"])


def test_version_4_sparse_matrices_and_functions(saved):
    assert read_variables(saved / "v4.mat")["table"].shape == (2, 3)
    odd = read_variables(saved / "odd.mat")
    assert (odd["holes"].tolist(), odd["x"]) == ([[0, 2], [3, 0]], 0.1)


def test_octaves_binary_format_says_how_to_save(saved):
    with pytest.raises(InputError, match="-binary or -hdf5 format; save it with -v7"):
        read_variables(saved / "binary.mat")


@pytest.mark.parametrize("units", [1, 2])
def test_a_version_7_3_case_is_the_same_case(tmp_path, units):
    case = tiny() | {"gen": tiny()["gen"][:units], "gencost": tiny()["gencost"][:units], "bus_name": list("abcd")}
    hdf5storage.savemat(str(tmp_path / "c.mat"), {"mpc": case}, store_python_metadata=False)
    found = read_case(tmp_path / "c.mat")
    assert (found.sha256(), found.bus_names) == (read_case(case).sha256(), tuple("abcd"))


def test_a_text_file_cut_short_is_refused_by_line(tmp_path):
    (tmp_path / "c.mat").write_bytes((SAMPLES / "octave_savecase.mat").read_bytes()[:400])
    with pytest.raises(InputError, match=r"c\.mat, line 24: this variable cannot be read"):
        read_variables(tmp_path / "c.mat")


def test_a_packed_file_keeps_to_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 1000)
    (tmp_path / "c.mat").write_bytes(gzip.compress(b" " * 2000))
    with pytest.raises(InputError, match="unpacks to more than"):
        read_variables(tmp_path / "c.mat")
