"""The exact side, in three parts: talking to IPOPT (`ipopt`), the Pyomo model (`model`), and the `methods`."""
