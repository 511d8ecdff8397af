"""Seeding, refinement and the run itself."""
