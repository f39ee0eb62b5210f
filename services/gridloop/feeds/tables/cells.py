"""Numbers and text as people and spreadsheets spell them. A column is judged as a whole."""

import re
import unicodedata
from collections.abc import Callable, Sequence

import polars as pl

from gridloop.feeds.options import settle

MISSING = ["na", "n/a", "#n/a", "nan", "null", "none", "-", "--"]
YES = ["true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "verdadero"]
NO = ["false", "f", "no", "n", "0", "0.0", "falsch", "faux", "falso"]

_SPELLED = {
    "point": r"^[+-]?(\d+|[1-9]\d{0,2}(,\d{3})+)?(\.\d*)?([eE][+-]?\d+)?$",
    "comma": r"^[+-]?(\d+|[1-9]\d{0,2}(\.\d{3})+)?(,\d*)?([eE][+-]?\d+)?$",
}
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_EXPONENT = re.compile(r"\d[.,]\d+E\+?\d\d|\dE\+\d\d", re.IGNORECASE)
_SPREADSHEET_DIGITS = 15
_INVISIBLE = "[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]"
_NOT_MEASURED = r"(?i)^(m|missing|unknown|unavailable|\*+|\?|[+-]?[\d.,]+[s*])$"
_TOTAL = re.compile(r"((grand |sub[ -]?)?totals?|sum|summe|gesamt)( ?\(.*\))? ?:?", re.IGNORECASE)


class CellError(Exception):
    """The cell at ``index`` cannot be used. The table adds the file, the line and the cell's text."""

    def __init__(self, index: int, cause: str) -> None:
        self.index, self.cause = index, cause


def refuse(wrong: pl.Series, cause: str) -> None:
    for index in wrong.arg_true()[:1]:
        raise CellError(index, cause)


def trimmed(cells: pl.Series) -> pl.Series:
    """Text without the spaces around it, and without the marks that keep it text in a spreadsheet."""
    if cells.dtype.is_float():
        cells = cells.cast(pl.String).str.strip_suffix(".0")
    text = cells.cast(pl.String).fill_null("").str.strip_chars().str.strip_chars("\u200b")
    if (text.str.starts_with("'") | text.str.starts_with("=")).any():
        text = text.str.replace(r"^'([\d=+@.-])", "$1").str.replace(r'^="(.*)"$', "$1")
    return text


def plain_name(name: str) -> str:
    """An id as it looks: any run of spaces is one ordinary space, and what cannot be seen is left out."""
    return " ".join(re.sub(_INVISIBLE, "", unicodedata.normalize("NFC", name)).split())


def totals_among(names: Sequence[str]) -> list[str]:
    """The names under which a spreadsheet adds up the other rows, such as ``Total`` or ``Oak Total``."""
    if len(names) < 2:
        return []
    subtotals = {f"{name} Total" for name in names}
    return [name for name in names if _TOTAL.fullmatch(name) or name in subtotals]


def without_marks(cells: pl.Series) -> pl.Series:
    """Empty the cells that an instrument has marked as missing, such as ``M``, or as suspect: ``95s``."""
    if cells.dtype != pl.String or cells.cast(pl.Float64, strict=False).null_count() == cells.null_count():
        return cells
    return trimmed(cells).str.replace(_NOT_MEASURED, "")


def _bare(cells: pl.Series) -> pl.Series:
    return (
        trimmed(cells)
        .str.replace_all("[\u2212\u2013]", "-")
        .str.replace_all(r"\s*\$\s*", "")
        .str.replace_all("(\\d)[\\s'\u2019](\\d{3})", "$1$2")
        .str.replace(r"^\((.*)\)$", "-$1")
        .str.replace(r"^([\d.,]+)-$", "-$1")
    )


def _proofs(text: pl.Series) -> dict[str, pl.Series]:
    """For each decimal mark, the cells that can be read with it alone."""
    point, comma = (text.str.contains(pattern) for pattern in _SPELLED.values())
    return {"point": point & ~comma, "comma": comma & ~point}


def _decimal_mark(text: pl.Series, delimiter: str | None, neighbors: Callable[[], pl.Series]) -> str:
    proofs = _proofs(text)
    if any(proof.any() for proof in proofs.values()):
        return max(proofs, key=lambda mark: proofs[mark].sum())
    doubtful = text.str.contains(_EITHER)
    if not doubtful.any() or (delimiter != ";" and not text.str.contains(",", literal=True).any()):
        return "point"
    marks = [mark for mark, proof in _proofs(_bare(neighbors())).items() if proof.any()]
    if len(marks) != 1:
        cause = "which may have decimals or thousands; write it without a thousands mark, or "
        refuse(doubtful, cause + settle("--decimal point or --decimal comma"))
    return marks[0]


def parse_numbers(
    cells: pl.Series, mark: str | None, delimiter: str | None, neighbors: Callable[[], pl.Series]
) -> pl.Series:
    """Floats, with null for an empty cell and NaN for one that says that its value is missing.

    ``neighbors`` gives cells of the other columns, whose decimal mark settles a value such as 1,234.
    """
    if cells.dtype.is_numeric():
        # Through text, so that a 32-bit 0.1 does not become 0.10000000149.
        values = (cells.cast(pl.String) if cells.dtype == pl.Float32 else cells).cast(pl.Float64)
    else:
        values = cells.cast(pl.String).cast(pl.Float64, strict=False)
        if values.null_count() > cells.null_count() or delimiter == ";" or mark == "comma":
            text = _bare(cells)
            mark = mark or _decimal_mark(text, delimiter, neighbors)
            plain = text.str.replace_all("," if mark == "point" else ".", "", literal=True)
            values = plain.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
            missing = text.str.to_lowercase().is_in(MISSING)
            wrong = (values.is_null() | ~text.str.contains(_SPELLED[mark])) & (text != "") & ~missing
            refuse(wrong & ~text.str.contains(r"^[-+\d.,]+$"), "which is not a number")
            refuse(wrong, f"which is not a number with a decimal {mark}")
            values = values.set(missing, float("nan"))
    refuse(values.is_infinite(), "which is not a finite number")
    return values


def rounded_ids(ids: Sequence[str]) -> list[str]:
    """The ids that a spreadsheet has taken for numbers, and cut to 15 digits or fewer."""
    long = [name for name in ids if len(name) > _SPREADSHEET_DIGITS + 1 and name.isdigit()]
    cut = long if all(not name[_SPREADSHEET_DIGITS:].strip("0") for name in long) else []
    return [name for name in ids if _EXPONENT.fullmatch(name)] + cut
