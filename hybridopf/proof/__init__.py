"""Proven bounds: a convex relaxation, certificates from its duals, and the trees that branch on it."""
