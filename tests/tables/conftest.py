import pytest

import hybridopf
from hybridopf.tables import read_table


@pytest.fixture(scope="session")
def ieee30():
    return hybridopf.load("ieee30")


@pytest.fixture
def read(tmp_path, ieee30):
    """Read a text as a file."""

    def run(content, problem=ieee30, headings=None):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "t.csv", problem, headings)

    return run
