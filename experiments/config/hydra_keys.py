"""What to use in place of Hydra's own settings, which configure a launcher that we do not run."""

_OURS = {
    "run.dir": "output=DIR names the campaign's folder",
    "sweep": "output=DIR names the campaign's folder",
    "job.name": "output=DIR names the campaign's folder",
    "launcher": "cluster=local or cluster=ray runs the campaign, on at most cluster.cpus",
    "sweeper": "any list of values sweeps, and `mulambda tune` searches",
    "searchpath": "--config-dir DIR adds a folder of configs",
    "job.chdir": "paths are relative to the folder that you run from",
    "job.env_set": "workers get the environment that you run in",
}


def hydra_key_message(key: str) -> str:
    """The answer to a key such as hydra.run.dir or hydra/launcher."""
    rest = key.replace("/", ".").partition("hydra.")[2]
    ours = next((text for part, text in _OURS.items() if f"{rest}.".startswith(f"{part}.")), None)
    return f"{key} has no effect: {ours or 'mulambda uses Hydra only to compose settings'}."
