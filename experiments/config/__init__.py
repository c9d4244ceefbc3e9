"""From overrides and YAML files to a recipe. Hydra's objects never leave this package."""
