"""Kernels' object files, kept outside the installation so that it may be read-only."""

import hashlib
import logging
import os
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

log = logging.getLogger("hybridopf")

_NUMERICS = Path(__file__).parent
_IMPORT = re.compile(r"^(?:from (hybridopf[\w.]*) import (\([^)]*|.*)|import (hybridopf\.[\w.]+))", re.M)
_CHECKSUM_BYTES = 32
_announced = threading.Lock()  # taken once, and never released


def compiled_sources(source: Path) -> list[Path]:
    """List a kernel's file, the compiler's, and all that they import, whose constants may be compiled in."""
    waiting = [source, *(_NUMERICS / "compiler").glob("*.py")]
    found = set(waiting)
    while waiting:
        new = _imported_by(waiting.pop()) - found
        found |= new
        waiting += new
    return sorted(found)


@cache
def _content(source: Path) -> bytes:
    return source.read_bytes()


@cache
def _imported_by(source: Path) -> set[Path]:
    candidates = []
    for origin, names, whole in _IMPORT.findall(_content(source).decode()):
        module = _NUMERICS.parents[1].joinpath(*(origin or whole).split("."))
        if module.is_dir():
            candidates += [module / f"{name}.py" for name in ("__init__", *re.findall(r"\w+", names))]
        else:
            candidates.append(module.with_suffix(".py"))
    return {path for path in candidates if path.is_file()}


@cache
def _folder() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    import platformdirs

    return Path(platformdirs.user_cache_dir("hybridopf"))


def path_of(function: Callable[..., Any], target: str) -> Path:
    """Name the file after the kernel's sources and after `target`, which is all else that its code depends on."""
    digest = hashlib.sha256(target.encode())
    for source in compiled_sources(Path(function.__globals__["__file__"])):
        digest.update(_content(source))
    return _folder() / f"{function.__name__}-{digest.hexdigest()[:24]}.kernel"


def read(path: Path) -> bytes | None:
    """Return the object file, unless it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def write(path: Path, content: bytes) -> None:
    """Keep an object file if that is possible. Its checksum makes a half-written one harmless."""
    with suppress(OSError):
        path.write_bytes(hashlib.sha256(content).digest() + content)


def announce_compiling() -> None:
    """Say, once in a process, why it takes longer."""
    with suppress(OSError):
        _folder().mkdir(parents=True, exist_ok=True)
    if not _announced.acquire(blocking=False):
        return
    if _folder().is_dir() and os.access(_folder(), os.W_OK):
        log.warning("Compiling for this processor. This happens once and takes some seconds.")
    else:
        log.warning("Compiling for this processor. Set NUMBA_CACHE_DIR to a writable folder to keep the result.")
