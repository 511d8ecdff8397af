"""Operators, the archive and spherical pruning. Nothing here solves a power flow."""
