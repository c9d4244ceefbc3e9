"""The description of a strategy or a scheme."""

from dataclasses import dataclass


@dataclass(frozen=True)
class About:
    """What `mulambda list` and the manual say of a strategy or a scheme."""

    use: str
    cost: str = "n"  # per evaluation
    source: str = ""
