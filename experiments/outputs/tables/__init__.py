"""The comparison tables, in Markdown and LaTeX."""
