"""Other libraries' optimisers, as variants to compare with."""
