"""SpDEA and MODE: operators, archive and spherical pruning. Nothing here knows power systems."""
