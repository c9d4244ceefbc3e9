"""From a recipe to validated, labelled cells."""
