"""Measuring points and fronts: indicators, the reference, prices and slopes, modal analysis and a network's layout."""
