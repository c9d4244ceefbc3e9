"""`python -m benchmarks.picture` redraws the manual's pictures, by real simulators."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import mulambda

ROOT = Path(__file__).parents[1]
_QUIET = ("--disable-background-networking", "--disable-component-update", "--disable-sync")


def cantilever_front() -> None:
    with tempfile.TemporaryDirectory() as folder:
        given = {"experiment": ROOT / "examples/cantilever/front.yaml", "output": f"{folder}/front"}
        path = mulambda.run(given | {"cluster": "inline", "tracking": "none"}).path
        shutil.copyfile(path / "figures/front.svg", ROOT / "docs/cantilever_front.svg")


def amplifier_report() -> None:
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
    amplifier_report()
    cantilever_front()
