"""The compiled, batched Newton power flow and the stability indices."""
