"""The warm solver: an interior-point method for programs that start near their solution, eight at a time.

It reads the same NL text as IPOPT. `graph` parses that, `tape` differentiates it, `factors` solves the Newton
system, `method` iterates, and `solver` is what the rest of the package calls.
"""
