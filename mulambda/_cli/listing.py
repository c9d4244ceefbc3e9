"""`mulambda list`."""

from rich.console import Console
from rich.padding import Padding
from rich.table import Table

from mulambda._cli.grammar import TOPICS
from mulambda.experiments.config import listings
from mulambda.experiments.config.keys import GROUPS
from mulambda.experiments.config.library import ConfigLibrary
from mulambda.strategies.common.settings import match_option
from mulambda.strategies.es.schemes.registry import SCHEMES


def show_topics(topics: list[str], library: ConfigLibrary) -> None:
    """Print the named topics of `mulambda list` in full, or else the names of everything."""
    topics = [match_option(topic, TOPICS, "topic") for topic in topics]
    if "strategies" in topics and "schemes" not in topics:
        topics.append("schemes")
    found = [item for topic in topics for item in getattr(listings, topic)(library)]
    console = Console(highlight=False, markup=False, emoji=False)
    for listing in found or [_overview(library)]:
        console.print(f"\n{listing.title}", style="bold")
        if listing.text:
            console.print(Padding(listing.text, (0, 2), expand=False))
        if listing.rows:
            table = Table(box=None, show_header=bool(listing.header), header_style="dim")
            for place in range(len(listing.rows[0])):
                table.add_column(listing.header[place] if listing.header else "", overflow="fold")
            for row in listing.rows:
                table.add_row(*row)
            console.print(Padding(table, (0, 1), expand=False))


def _overview(library: ConfigLibrary) -> listings.Listing:
    rows = [(group, ", ".join(library.options(group))) for group in (*GROUPS, "experiment")]
    rows.insert(1, ("strategy.adaptation", ", ".join(SCHEMES)))
    more = f"For more: mulambda list {' | '.join(TOPICS)}"
    return listings.Listing("What can be chosen", more, (), tuple(rows))
