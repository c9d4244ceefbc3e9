"""table.tex, with booktabs."""

import textwrap
import unicodedata

from mulambda.experiments.outputs.tables.layout import Table, TableField

_LINE_CHARACTERS = 78  # what fits across an article at this size
_LONGEST_NAME = 22
_SIGNS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # after \\ they would be its options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "∞": r"$\infty$",
    "×": r"$\times$",
    "–": "--",
    "′": "$'$",
}
_GREEK = {  # TeX names them as Unicode does, but for one spelling
    letter: getattr(
        unicodedata.name(letter).split()[-1], "lower" if letter.islower() else "title"
    )()
    for letter in "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ"
} | {"λ": "lambda", "Λ": "Lambda"}
_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"
# \@nodocument is \relax inside a document, so the file can be compiled alone or \input.
_OPENING = r"""% Compile this file, or \input it into a document that loads booktabs.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\mulambdaend{}
\else
  \documentclass{article}\usepackage[margin=2cm]{geometry}\usepackage{booktabs}
  \def\mulambdaend{\end{document}}\begin{document}
\fi
"""
_ROWS_PER_PAGE = 40


def escape_latex(text: str) -> str:
    """Escape text for pdfLaTeX, which has no glyph for most of Unicode."""
    return "".join(map(_escape_character, " ".join(text.split())))


def _escape_character(sign: str) -> str:
    if sign in _SIGNS or sign in _GREEK:
        return _SIGNS.get(sign) or f"$\\{_GREEK[sign]}$"
    parts = unicodedata.normalize("NFD", sign)
    accented = len(parts) == 2 and parts[0].isascii() and parts[1] in _ACCENTS and ord(sign) < 0x180
    if (sign.isascii() and sign.isprintable()) or accented or sign in "ßæÆøØ":
        return sign
    return f"(U+{ord(sign):04X})"


def render(tables: list[Table]) -> str:
    return _OPENING + "".join(map(_render_table, tables)) + "\\mulambdaend\n"


def _render_table(table: Table) -> str:
    parts, room = [], _LINE_CHARACTERS + 20 - max((len(name) for name, _ in table.rows), default=0)
    texts = (" ".join([f.number, *f.notes]) for _, fields in table.rows for f in fields)
    words = (word[:_LONGEST_NAME] for column in table.columns for word in column.split())
    count = max(1, room // (3 + max(map(len, [*texts, *words]))))
    for first in range(0, len(table.columns), count):
        part = table.part(range(first, min(first + count, len(table.columns))))
        for top in range(0, max(1, len(part.rows)), _ROWS_PER_PAGE):
            parts.append(_render_tabular(part, top))
    caption = escape_latex(table.legend("Bold is", "italic is"))
    return (
        "\\begin{center}\\small\n"
        + "\\par\\medskip\n".join(parts)
        + f"\\par\\smallskip\n{caption}\n\\end{{center}}\n"
    )


def _render_tabular(table: Table, top: int) -> str:
    lines = [f"\\begin{{tabular}}{{l{'r' * len(table.columns)}}}", r"\toprule"]
    lines += [
        " & ".join([table.corner, *map(_render_heading, table.columns)]) + r" \\",
        r"\midrule",
    ]
    lines += map(_render_row, table.rows[top : top + _ROWS_PER_PAGE])
    if table.footer and top + _ROWS_PER_PAGE >= len(table.rows):
        lines += [r"\midrule", _render_row(table.footer)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _render_heading(name: str) -> str:
    if len(name) <= 12 or " " not in name:
        return escape_latex(name)
    lines = textwrap.wrap(name, max(8, *map(len, name.split())), break_on_hyphens=False)
    return r"\shortstack[r]{" + r"\\".join(map(escape_latex, lines)) + "}"


def _render_row(row: tuple[str, list[TableField]]) -> str:
    return " & ".join([escape_latex(row[0]), *map(_render_field, row[1])]) + r" \\"


def _render_field(field: TableField) -> str:
    number = escape_latex(field.number)
    command = {"best": "textbf", "tied": "textit"}.get(field.mark)
    parts = [number, *map(escape_latex, field.notes)]
    if command:  # ∞ looks the same in any font, so what stands beside it takes the mark too
        marked = len(parts) if field.number == "∞" else 1
        parts[:marked] = [f"\\{command}{{{' '.join(parts[:marked])}}}"]
    return " ".join(parts)
