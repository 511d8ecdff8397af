"""Compilation with numba, cached outside the installation so that it may be read-only."""

import hashlib
import logging
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs

log = logging.getLogger("hybridopf")

_IMPORT = re.compile(r"^(?:from (hybridopf[\w.]*) import (\([^)]*|.*)|import (hybridopf\.[\w.]+))", re.M)


def compiled_sources(package: Path) -> list[Path]:
    """The files with compiled functions, and all that they import, whose constants may be compiled in."""
    texts = {source: source.read_text("utf-8") for source in package.rglob("*.py")}
    waiting = [
        source for source, text in texts.items() if "hybridopf.numerics.jit" in text or "numba.extending" in text
    ]
    found = set(waiting)
    while waiting:
        for origin, names, whole in _IMPORT.findall(texts[waiting.pop()]):
            module = package.parent.joinpath(*(origin or whole).split("."))
            submodules = [module / f"{name}.py" for name in re.findall(r"\w+", names)]
            for source in (module.with_suffix(".py"), module / "__init__.py", *submodules):
                if source in texts and source not in found:
                    found.add(source)
                    waiting.append(source)
    return sorted(found)


@cache
def _cache_folder() -> Path | None:
    """A writable folder named after the compiled sources.

    numba notices a change in a function's own file only, not in the files it inlines from.
    """
    digest = hashlib.sha256(f"{numba.__version__} {__file__}".encode())
    for source in compiled_sources(Path(__file__).parents[1]):
        digest.update(source.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("hybridopf")
    folder = Path(root) / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        pass
    else:
        if os.access(folder, os.W_OK):
            if not any(folder.rglob("*.nbi")):
                log.warning("Compiling the power flow. This happens once and takes some seconds.")
            return folder
    log.warning("Compiling the power flow. Set NUMBA_CACHE_DIR to a writable folder to keep the result.")
    return None


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It allocates nothing and releases the GIL."""
    folder = _cache_folder()
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        return numba.njit(cache=folder is not None, nogil=True, error_model="numpy", _nrt=False)(function)
    finally:
        numba.config.CACHE_DIR = before


def step(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, forceinline=True)(function)
