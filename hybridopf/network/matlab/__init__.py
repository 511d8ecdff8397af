"""The part of the MATLAB language that case files use. It is evaluated here, and never handed to MATLAB."""
