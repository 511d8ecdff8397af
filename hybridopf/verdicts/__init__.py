"""Verdicts on anybody's points and fronts, as they were printed."""
