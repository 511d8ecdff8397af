"""PSS/E .raw files, as the network that MATPOWER's `psse2mpc` makes of them."""

from hybridopf.network.psse.tables import read_raw

__all__ = ["read_raw"]
