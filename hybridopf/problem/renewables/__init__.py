"""Wind and solar units: an uncertain resource, a power curve, and the prices of missing a schedule."""
