"""pandapower networks. pandapower itself, an optional dependency, makes the branches of their elements."""

import copy
import logging
import warnings
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hybridopf.errors import InputError


def is_net(source: Mapping[str, Any]) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__)


def read_pandapower(path: Path) -> tuple[dict[str, Any], dict[str, list[int]]]:
    from hybridopf.network.pandapower.document import net_from_entries, read_entries

    entries = read_entries(path)
    if not find_spec("pandapower"):
        raise InputError(f"{path}: reading it needs pandapower; install it with pip install 'hybridopf[pandapower]'")
    return _converted(lambda: net_from_entries(entries), str(path)), {}


def fields_of_net(net: Mapping[str, Any], source: str) -> dict[str, Any]:
    """The fields of a MATPOWER struct. The caller's network is left as it is."""
    return _converted(lambda: copy.deepcopy(net), source)


def _converted(make_net: Callable[[], Any], source: str) -> dict[str, Any]:
    from hybridopf.network.pandapower.tables import convert

    log = logging.getLogger("pandapower")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            return convert(make_net(), source)
    except InputError:
        raise
    except Exception as error:  # pandapower raises many kinds on a faulty network
        raise InputError(f"{source}: pandapower cannot use this network ({type(error).__name__}: {error})") from None
    finally:
        log.setLevel(level)
