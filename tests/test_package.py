import ast
import re
import shlex
from importlib.metadata import version

import pytest

import hybridopf
from hybridopf import jit
from tests.helpers import ROOT

LAYERS = [
    "network",
    "powerflow",
    "problem",
    "tables",
    "exact",
    "evolution",
    "analysis",
    "hybrid",
    "output",
    "api",
    "studies",
    "cli",
]


def imported_layers(path):
    names = [
        node.module or "" for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)
    ]
    return {name.split(".")[1] for name in names if name.startswith("hybridopf.")} & set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_package_imports_only_those_above_it(layer):
    allowed = {"evolution"} if layer == "evolution" else set(LAYERS[: LAYERS.index(layer) + 1])
    paths = [*(ROOT / "hybridopf" / layer).rglob("*.py"), *(ROOT / "hybridopf").glob(f"{layer}.py")]
    assert paths
    assert set().union(*map(imported_layers, paths)) <= allowed


def test_every_public_name_loads():
    assert all(callable(getattr(hybridopf, name)) for name in hybridopf.__all__)
    assert hybridopf.__version__ == version("hybridopf")


@pytest.mark.parametrize("page", ["README.md", "docs/extending.md"])
def test_the_python_in_the_docs_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S), {}
    for block in blocks:
        exec(block, names)
    assert len(names["result"].front) > 10


def test_the_model_file_in_the_docs_loads(tmp_path):
    text = re.search(r"```toml\n(.*?)```", (ROOT / "docs" / "inputs.md").read_text("utf-8"), re.S)[1]
    (tmp_path / "model.toml").write_text(text, "utf-8")
    assert "tap_6_9" in hybridopf.load(tmp_path / "model.toml").control_names


def test_every_flag_in_the_docs_exists(cli):
    pages = "".join(path.read_text("utf-8") for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")])
    lines = [shlex.split(line, comments=True) for line in re.findall(r"^hybridopf (\w.*)", pages, re.M)]
    assert len(lines) > 10
    for command, *words in lines:
        usage = cli(command, "--help").out
        assert all(word in usage for word in words if word.startswith("--")), (command, words)


def test_the_kernel_cache_is_named_after_every_source_that_is_compiled_in():
    names = {source.name for source in jit.compiled_sources(ROOT / "hybridopf")}
    assert {"newton.py", "lanes.py", "grid.py", "pattern.py"} <= names
    assert "console.py" not in names
