"""One population at work: a strategy with its budget, stop rules and constraints."""
