"""A folder that one run holds, and that holds all the run needs."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import tomli_w
from filelock import FileLock, Timeout

from hybridopf.errors import InputError, listing
from hybridopf.files import PARTIAL_SUFFIX, read_json, to_json, write_file
from hybridopf.network import format_case
from hybridopf.problem import BUILT_IN, Problem, load

FORMAT_VERSION = 1
RUN, SUMMARY, CASE, MODEL, CHECKPOINT, LOCK = (
    "run.json",
    "summary.json",
    "case.m",
    "model.toml",
    "checkpoint",
    ".lock",
)
FRONT, REFERENCE, VOLTAGES = "front.csv", "reference.csv", "voltages.npz"
# In the order they are deleted: a folder with a summary is whole, and one with run.json is ours.
_OURS = (
    SUMMARY,
    FRONT,
    REFERENCE,
    VOLTAGES,
    "front.png",
    "front.pdf",
    "report.html",
    CHECKPOINT,
    CASE,
    MODEL,
    RUN,
)


def fresh_folder(stem: str) -> Path:
    """Make results/STEM, or with a number if that is taken."""
    Path("results").mkdir(exist_ok=True)
    for number in count(1):
        folder = Path("results", stem if number == 1 else f"{stem}-{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system frees the lock however its holder ends."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder}: another run is using this folder") from None
    try:
        for leftover in [
            *folder.glob(f".*{PARTIAL_SUFFIX}"),
            *folder.glob(f"{CHECKPOINT}/.*{PARTIAL_SUFFIX}"),
        ]:
            leftover.unlink()
        yield
    finally:
        lock.release()


@contextmanager
def claimed(folder: Path, problem: Problem, settings: dict[str, Any] | None, overwrite: bool) -> Iterator[None]:
    """Start a result folder. `settings` is None for one that cannot be resumed."""
    with locked(folder):
        _clear(folder, overwrite)
        (folder / CHECKPOINT).mkdir()
        write_file(folder / CASE, format_case(problem.network.case, "stored_case", f"The case of {problem.name}."))
        write_file(folder / MODEL, _model_text(problem))
        write_run(folder, problem, settings)
        yield


@contextmanager
def reusable(folder: Path, marker: str, version: int) -> Iterator[None]:
    """Hold a folder that is empty, or that the same kind of work has marked as its own."""
    with locked(folder):
        if (folder / marker).is_file():
            read_json(folder / marker, version)
        elif any(path.name != LOCK for path in folder.iterdir()):
            raise InputError(f"{folder}: is not empty and has no {marker}; choose another folder")
        write_file(folder / marker, to_json({"format_version": version}))
        yield


def write_run(folder: Path, problem: Problem, settings: dict[str, Any] | None) -> None:
    record = {"format_version": FORMAT_VERSION, "name": problem.name, "problem_sha256": problem.sha256()}
    write_file(folder / RUN, to_json(record | {"defined_in_python": _own_names(problem), "settings": settings}))


def read_run(folder: Path) -> dict[str, Any]:
    if not (folder / RUN).is_file():
        raise InputError(f"{folder}: not a result folder: it has no {RUN}")
    return read_json(folder / RUN, FORMAT_VERSION)


def stored_problem(folder: Path, given: Problem | None = None) -> Problem:
    """The folder's own problem, or `given` once it is known to be the same."""
    record = read_run(folder)
    if given is None and record["defined_in_python"]:
        raise InputError(
            f"{folder}: {listing(record['defined_in_python'])} came from Python code; pass the same problem= again"
        )
    problem = given or replace(load(folder / MODEL), name=record["name"])
    if problem.sha256() != record["problem_sha256"]:
        what = "the problem given is not the run's" if given else f"{CASE} or {MODEL} has been changed since the run"
        raise InputError(f"{folder}: {what}")
    return problem


def _own_names(problem: Problem) -> list[str]:
    return [quantity.name for quantity in problem.quantities if quantity.name not in BUILT_IN]


def _model_text(problem: Problem) -> str:
    content = problem.model.model_dump(exclude_defaults=True)
    return tomli_w.dumps({"format_version": problem.model.format_version} | content | {"case": CASE})


def _clear(folder: Path, overwrite: bool) -> None:
    present = {path.name for path in folder.iterdir()} - {LOCK}
    never_started = (
        CHECKPOINT in present and present <= {CHECKPOINT, CASE, MODEL} and not any((folder / CHECKPOINT).iterdir())
    )
    if present and not overwrite and not never_started:
        resume = f", or continue it with `hybridopf resume {folder}`" if RUN in present else ""
        raise InputError(f"{folder}: is not empty. Choose another folder, or pass --overwrite{resume}")
    if RUN not in present and not never_started and (clash := present & set(_OURS)):
        raise InputError(f"{folder}: is no result folder, so its {listing(sorted(clash))} will not be overwritten")
    for path in (folder / name for name in _OURS if name in present):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
