"""Vega's script for a page, as vl-convert's package has it."""

import contextlib
import functools
import importlib.metadata

from mulambda.platform.folder.lines import write_atomically
from mulambda.strategies.compiled.machine_code import cache_folder


@functools.cache
def vega_script() -> str:
    """Bundling takes over a second, so the result is kept beside the compiled code."""
    path = cache_folder() / f"vega-{importlib.metadata.version('vl-convert-python')}.js"
    with contextlib.suppress(OSError):
        return path.read_text(encoding="utf-8")
    import vl_convert

    script = vl_convert.javascript_bundle("window.vegaEmbed = vegaEmbed;")
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, script)
    return script
