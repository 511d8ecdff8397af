"""The Pyomo model, and how one solve's goal is put into it."""
