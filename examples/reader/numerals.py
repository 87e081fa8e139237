"""What one cell says: a number in some notation, a gap, a quantity with more to it, or text."""

import re
import unicodedata

GAPS = {"", ".", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "none"}
WORDS = {"true": 1.0, "false": 0.0, "inf": float("inf"), "infinity": float("inf")}
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"})
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# For each decimal mark: digits, in threes if they are grouped.
_NOTATIONS = {
    mark: re.compile(
        rf"(([1-9]\d{{0,2}}([{other} ']\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?", re.ASCII
    )
    for mark, other in (".,", ",.")
}
_QUANTITY = re.compile(
    r"[-+(<>=~≈ ]*([$€£¥₹]|(usd|eur|gbp|chf) )?[-+( ]*\d+([., ']\d{3})*([.,]\d+)?"
    r"(\s*[%‰°$€£¥₹*)]+|[\s:=-]+\D+|[a-z]{1,3})?"
)


def _normal(cell):
    return unicodedata.normalize("NFKC", cell).translate(_SIGNS).casefold()


def is_gap(cell):
    return cell.casefold() in GAPS


def number(cell, mark):
    """Its value if `mark` is the decimal mark; None if it has none."""
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    text, sign = _normal(cell), 1
    if text.startswith("(") and text.endswith(")"):
        text, sign = text[1:-1], -1
    elif text.startswith("-") or text.endswith("-"):
        text, sign = text.replace("-", "", 1) if text[0] == "-" else text[:-1], -1
    text = text.removeprefix("+")
    if text in WORDS:
        return sign * WORDS[text]
    if not _NOTATIONS[mark].fullmatch(text):
        return None
    return sign * float(re.sub(rf"[^\de+{mark}-]", "", text).replace(",", "."))


def is_number(cell):
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_quantity(cell):
    """A number, also with a unit or a remark, such as 3.3%, $12, <5 or "4 - agree"."""
    return is_number(cell) or _QUANTITY.fullmatch(_normal(cell)) is not None
