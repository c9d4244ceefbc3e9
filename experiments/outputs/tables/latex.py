"""table.tex, with booktabs."""

import re
import textwrap
import unicodedata

from mulambda.experiments.outputs.tables.layout import Table, TableField

_LETTER_POINTS = 4.9  # at this size
_WIDEST_SIDE = 0.42  # of the width, for the rows' names
_SYMBOLS = {
    "mu": "\\mu",
    "lambda": "\\lambda",
    "gamma": "\\gamma",
    "n_p": "n_p",
    "r_p": "r_p",
    "sigma0": "\\sigma_0",
}
_SYMBOL = re.compile(rf"(?<![\w.])({'|'.join(_SYMBOLS)})(?==|$)")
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
    "−": "$-$",
    "±": r"$\pm$",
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


def _name_in_latex(name: str) -> str:
    """A name whose settings mu, lambda, n_p and the like are mathematics."""
    parts = _SYMBOL.split(" ".join(name.split()))
    return "".join(
        f"${_SYMBOLS[part]}$" if place % 2 else "".join(map(_escape_character, part))
        for place, part in enumerate(parts)
    )


def _escape_character(sign: str) -> str:
    if sign in _SIGNS or sign in _GREEK:
        return _SIGNS.get(sign) or f"$\\{_GREEK[sign]}$"
    parts = unicodedata.normalize("NFD", sign)
    accented = len(parts) == 2 and parts[0].isascii() and parts[1] in _ACCENTS and ord(sign) < 0x180
    if (sign.isascii() and sign.isprintable()) or accented or sign in "ßæÆøØ":
        return sign
    return f"(U+{ord(sign):04X})"


def render(tables: list[Table], width: float) -> str:
    """The tables, each in as many parts as a text of this many points in width needs."""
    letters = int(width / _LETTER_POINTS)
    return _OPENING + "".join(_render_table(each, letters) for each in tables) + "\\mulambdaend\n"


def _render_table(table: Table, letters: int) -> str:
    lines = [*table.rows, *filter(None, [table.footer])]
    side = min(max((len(name) for name, _ in lines), default=0), int(_WIDEST_SIDE * letters))
    texts = (" ".join([f.number, *f.notes]) for _, fields in table.rows for f in fields)
    words = (word[:_LONGEST_NAME] for column in table.columns for word in column.split())
    count = max(1, (letters - side - 2) // (2 + max(map(len, [*texts, *words]), default=1)))
    per_part = _ROWS_PER_PAGE // max(
        (-(-len(name) // max(1, side)) for name, _ in lines), default=1
    )
    parts = []
    for first in range(0, len(table.columns), count):
        part = table.part(range(first, min(first + count, len(table.columns))))
        for top in range(0, max(1, len(part.rows)), max(1, per_part)):
            parts.append(_render_tabular(part, slice(top, top + max(1, per_part)), side))
    caption = escape_latex(table.legend("Bold is", "italic is"))
    return (
        "\\begin{center}\\small\n"
        + "\\par\\medskip\n".join(parts)
        + f"\\par\\smallskip\n{caption}\n\\end{{center}}\n"
    )


def _render_tabular(table: Table, rows: slice, side: int) -> str:
    lines = [f"\\begin{{tabular}}{{@{{}}l{'r' * len(table.columns)}@{{}}}}", r"\toprule"]
    lines += [
        " & ".join([table.corner, *map(_render_heading, table.columns)]) + r" \\",
        r"\midrule",
    ]
    lines += (_render_row(row, side) for row in table.rows[rows])
    if table.footer and rows.stop >= len(table.rows):
        lines += [r"\midrule", _render_row(table.footer, side)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _render_heading(name: str) -> str:
    if len(name) <= 12:
        return _name_in_latex(name)
    longest = min(_LONGEST_NAME, max(8, *map(len, name.split())))
    return _stacked(name, longest, "r", "b")


def _stacked(name: str, letters: int, side: str, anchor: str) -> str:
    lines = textwrap.wrap(name, letters, break_on_hyphens=False)
    if len(lines) < 2:
        return _name_in_latex(name)
    body = r"\\".join(map(_name_in_latex, lines))
    return f"\\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{body}\\end{{tabular}}"


def _render_row(row: tuple[str, list[TableField]], side: int) -> str:
    name = _stacked(row[0], max(1, side), "l", "t")
    return " & ".join([name, *map(_render_field, row[1])]) + r" \\"


def _render_field(field: TableField) -> str:
    number = escape_latex(field.number)
    command = {"best": "textbf", "tied": "textit"}.get(field.mark)
    parts = [number, *map(escape_latex, field.notes)]
    if command:  # ∞ looks the same in any font, so what stands beside it takes the mark too
        marked = len(parts) if field.number == "∞" else 1
        parts[:marked] = [f"\\{command}{{{' '.join(parts[:marked])}}}"]
    return " ".join(parts)
