"""The functions behind the commands."""

from hybridopf.api.checking import modal_analysis, replay, validate
from hybridopf.api.proving import bound, check_proof
from hybridopf.api.running import anchors, epsilon, resolve_settings, resume, solve

__all__ = [
    "anchors",
    "bound",
    "check_proof",
    "epsilon",
    "modal_analysis",
    "replay",
    "resolve_settings",
    "resume",
    "solve",
    "validate",
]
