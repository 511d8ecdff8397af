import shutil

import pytest

import hybridopf
from hybridopf.problem.loading import bundled_models
from tests.network.octave import MATPOWER


@pytest.mark.parametrize("name", bundled_models())
def test_init_of_a_bundled_name_writes_that_model(cli, name):
    assert cli("init", name).status == 0
    assert hybridopf.load(f"{name}.toml").sha256() == hybridopf.load(name).sha256()
    assert cli("init", name).status == 2


def test_init_takes_a_raw_file(cli, tmp_path):
    shutil.copy(MATPOWER / "lib" / "t" / "t_psse_case2.raw", tmp_path / "nine.raw")
    assert cli("init", "nine.raw").status == 0
    assert hybridopf.load("nine.toml").sha256() == hybridopf.load("nine.raw").sha256()
