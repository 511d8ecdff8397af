"""Talking to IPOPT: the embedded one in worker processes, or an executable. Nothing here knows power systems."""
