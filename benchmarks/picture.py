"""`python -m benchmarks.picture` redraws the README's picture, by ngspice and Chromium."""

import os
import subprocess
import tempfile
from pathlib import Path

import mulambda

ROOT = Path(__file__).parents[1]
_QUIET = ("--disable-background-networking", "--disable-component-update", "--disable-sync")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        example = ROOT / "examples/amplifier/amplifier.yaml"
        given = {"experiment": example, "cluster": "inline", "tracking": "none"}
        report = mulambda.run(given | {"output": f"{folder}/amplifier"}).path / "report.html"
        flags = ["--headless", "--disable-gpu", "--no-first-run", "--hide-scrollbars", *_QUIET]
        flags += ["--no-sandbox"] * (os.geteuid() == 0)
        flags += [f"--user-data-dir={folder}/profile", "--window-size=1100,1075"]
        flags.append("--virtual-time-budget=20000")  # for the page to draw its panels
        picture = f"--screenshot={ROOT / 'docs/amplifier.png'}"
        subprocess.run(
            ["chromium", *flags, picture, report.as_uri()], check=True, capture_output=True
        )


if __name__ == "__main__":
    main()
