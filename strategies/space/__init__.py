"""The search space: variables, bounds, and the coordinates that strategies work in."""
