"""Case readers and writer, typed network arrays and topology."""

from hybridopf.network.case import Case
from hybridopf.network.network import Network, build_network
from hybridopf.network.readers import CASE_SUFFIXES, read_case
from hybridopf.network.writer import format_case

__all__ = ["CASE_SUFFIXES", "Case", "Network", "build_network", "format_case", "read_case"]
