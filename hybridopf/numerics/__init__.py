"""What numerical code is written with: array types, compilation, vector lanes and helper threads."""
