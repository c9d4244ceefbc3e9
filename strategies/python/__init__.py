"""Optimisers in plain Python, behind the contract of the compiled strategies."""
