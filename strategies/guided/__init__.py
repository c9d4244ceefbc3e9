"""CMA-ES guided by a model of its results, for objectives whose evaluations are expensive."""
