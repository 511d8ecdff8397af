import gc
import json
import os
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

import hybridopf
from hybridopf.cli import main
from hybridopf.studies import gathering
from hybridopf.studies.trial import run_trial
from tests import economies

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # each test process has one core
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of many processes would compile the package again


def pytest_collection_finish():
    """Spare the garbage collector the many objects of the imported libraries."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def one_core():
    """Tests run side by side, so a run starts one IPOPT process unless its test asks for more."""
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
        yield


@pytest.fixture(scope="session", autouse=True)
def economical():
    with economies.using(economies.CHEAP):
        yield
    economies.end_idle_processes()


@pytest.fixture
def as_shipped():
    """For a test of IPOPT's processes, or of the figures' files."""
    with economies.using(economies.REAL):
        yield


@pytest.fixture
def trials_here(monkeypatch):
    """Run a study's trials in this process, not in workers that take seconds to start. List their settings."""
    settings = []

    def run_here(jobs, workers):
        settings.extend(own for _, own in jobs.values())
        return [(key, run_trial(*job)) for key, job in jobs.items()]

    monkeypatch.setattr(gathering, "run_locally", run_here)
    return settings


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(
            status=ended.value.code, out=out, err=err, json=json.loads(out) if "--json" in arguments else None
        )

    return run


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The folder of a default run of ieee30. Tests must not change it."""
    folder = tmp_path_factory.mktemp("finished")
    hybridopf.solve(hybridopf.load("ieee30"), out=folder)
    return folder
