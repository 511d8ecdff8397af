"""What is done with IPOPT: anchors, the ε-constraint sweep, rounding the steps, and the diagnosis."""
