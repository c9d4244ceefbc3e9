"""`python -m benchmarks.manual` rewrites the manual's lists, and its reference of the API."""

from collections.abc import Iterable

from benchmarks.api_reference import api_reference
from benchmarks.pages import write_part
from mulambda.experiments.config import listings
from mulambda.experiments.config.library import ConfigLibrary
from mulambda.experiments.outputs.tables.markdown import escape_markdown, markdown_table

PARTS = {
    "strategies": "docs/strategies.md",
    "schemes": "docs/strategies.md",
    "problems": "docs/problems.md",
    "suites": "docs/problems.md",
    "experiments": "docs/sweeps.md",
    "keys": "docs/keys.md",
    "api": "docs/api.md",
}


def text_of(part: str) -> str:
    if part == "api":
        return api_reference()
    found: list[listings.Listing] = list(getattr(listings, part)(ConfigLibrary()))
    blocks: list[str] = []
    for listing in found:
        blocks += [f"### {escape_markdown(listing.title)}"] if len(found) > 1 else []
        blocks += [listing.text] if listing.text else []
        blocks += (
            [markdown_table(list(listing.header), _cells(listing.rows))] if listing.rows else []
        )
    return "\n\n".join(block.strip() for block in blocks)


def _cells(rows: Iterable[tuple[str, ...]]) -> list[list[str]]:
    return [[f"`{name}`", *(cell.replace("|", r"\|") for cell in rest)] for name, *rest in rows]


if __name__ == "__main__":
    for name, page in PARTS.items():
        write_part(page, name, text_of(name))
