"""The Pyomo formulation, the IPOPT back ends, anchors and the ε-constraint sweep."""
