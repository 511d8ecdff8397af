"""Getting ready for IPOPT quickly: its processes start while this one is still importing Pyomo."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType

from hybridopf.numerics.processes import Process
from hybridopf.problem import Problem

# Pyomo imports these as soon as anybody imports scipy, in case it should need them. That takes half a second.
_PRELOADED_BY_PYOMO = "scipy.stats", "scipy.integrate", "scipy.sparse", "scipy.spatial"


class _Waiting(threading.local):
    def __init__(self) -> None:
        self.workers: list[Process] = []


_waiting = _Waiting()


def default_threads(problem: Problem) -> int:
    """Each IPOPT process holds its own compiled model, so large cases get fewer."""
    from loky import cpu_count  # it heeds a container's quota, which waiting helpers would use up

    return min(cpu_count(), 2 if len(problem.network.buses) > 1000 else 8)


def take_worker() -> Process:
    """Return a process that runs `worker.py`: one that was started early, or else a new one."""
    return _waiting.workers.pop(0) if _waiting.workers else _new_worker()


def _new_worker() -> Process:
    return Process(str(Path(__file__).with_name("worker.py")))


@contextmanager
def workers_started(count: int) -> Iterator[None]:
    """Start workers for a back end that the block will open, and import Pyomo meanwhile."""
    workers = _waiting.workers
    try:
        while len(workers) < count:
            workers.append(_new_worker())
        _import_pyomo()
        yield
    finally:
        while workers:
            workers.pop().close()


def _import_pyomo() -> None:
    """Let Pyomo find stand-ins for the parts of scipy that it preloads. scipy loads the real ones on first use."""
    if "pyomo.common.dependencies" in sys.modules or _has_foreign_threads():
        return
    import_module("scipy")
    stand_ins = {name: ModuleType(name) for name in _PRELOADED_BY_PYOMO if name not in sys.modules}
    sys.modules.update(stand_ins)
    try:
        import_module("pyomo.common.dependencies")
    finally:
        for name in stand_ins:
            del sys.modules[name]


def _has_foreign_threads() -> bool:
    """Tell whether a thread of the user's program runs, which might import a stand-in."""
    others = (thread for thread in threading.enumerate() if thread is not threading.current_thread())
    ours = ("hybridopf", "rich")
    return any(not thread.name.startswith(ours) and not type(thread).__module__.startswith(ours) for thread in others)
