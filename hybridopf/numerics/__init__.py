"""What numerical code is written with: array types, compilation, and vector lanes."""
