"""A run: its settings, seeds, algorithm, checkpoints and validation."""
