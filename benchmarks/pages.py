"""The generated parts of the manual, which lie between `<!-- name -->` and `<!-- end -->`."""

import os
import platform
import re
from pathlib import Path

from mulambda.experiments.planning.manifest import library_versions
from mulambda.platform.system.cpu import cpu_name

ROOT = Path(__file__).parents[1]


def _part(name: str) -> re.Pattern[str]:
    return re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)


def read_part(page: str, name: str) -> str:
    found = _part(name).search((ROOT / page).read_text(encoding="utf-8"))
    if found is None:
        raise LookupError(f"{page} has no part named {name}")
    return found[0].strip("\n")


def write_part(page: str, name: str, text: str) -> None:
    read_part(page, name)
    old = (ROOT / page).read_text(encoding="utf-8")
    new = _part(name).sub(lambda _: "\n" + text.strip("\n") + "\n\n", old, count=1)
    (ROOT / page).write_text(new, encoding="utf-8")


def machine() -> str:
    libraries = ", ".join(f"{name} {version}" for name, version in library_versions().items())
    return (
        f"Measured on {os.cpu_count()} cores ({cpu_name()}, {platform.system()}) with {libraries}."
    )
