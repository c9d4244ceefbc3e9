"""A campaign in another tool's format, in a folder that the user names."""

import tempfile
from pathlib import Path

from mulambda.experiments.outputs.coco import write_coco_data
from mulambda.experiments.outputs.ioh import write_ioh_data
from mulambda.experiments.results.results import CampaignResults
from mulambda.strategies.common.errors import InputError

_WRITERS = {"ioh": write_ioh_data, "coco": write_coco_data}


def export(results: CampaignResults, kind: str, output: Path) -> None:
    """Write a new folder, whole or not at all."""
    if output.exists() and not (output.is_dir() and not any(output.iterdir())):
        raise InputError(f"{output} is not empty: choose another --output.")
    output = output.resolve()
    output.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".export-", dir=output.parent) as holder:
        _WRITERS[kind](written := Path(holder, "data"), results)
        if not written.exists():
            where = " on COCO's problems" if kind == "coco" else ""
            raise InputError(f"There is no finished run{where} to export.")
        written.replace(output)
