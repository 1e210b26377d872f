"""What stands above a table's numbers: titles, and the names of its columns."""

import re

from jaxhisto.io.tables.numbers import NUMBER
from jaxhisto.io.tables.text import FAILED_CELL, Rows, cells_of

_MOST_TITLE_ROWS = 200
_NO_VALUE = re.compile(
    rf"NA|[-–?.]+|#+|Err:\d+|{FAILED_CELL}|(?i:[-+]?(?:nan|inf|infinity)|n/a|<na>|null|none|missing)"
)
_INDEX_NAME = re.compile(
    r"(?i)|#|unnamed: 0|(?:(?:cell|element|point|row|tet)[ _]?)?(?:id|index|idx|no\.|nr\.?|number)?"
)
_UNIT = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


def count_title_rows(rows: Rows, delimiter: str, width: int, wanted: int | None) -> int:
    """How many rows stand above the numbers. A damaged row of numbers is not among them."""
    head = [cells_of(text, delimiter) for text in rows.texts[:_MOST_TITLE_ROWS]]
    above = next((i for i, cells in enumerate(head) if _is_numbers(cells, width)), None)
    clean = above is not None
    count = 0
    for row, cells in enumerate(head[:above]):
        if not _resembles_numbers(cells, width) and (
            count == row or (clean and len(cells) == width > 1)  # all above a header is title
        ):
            count = row + 1
    if count == len(head):
        raise ValueError(f'it holds no rows of numbers; it starts "{rows.texts[0][:40]}"')
    return above if above is not None and len(rows.texts) - above == wanted else count


def _is_numbers(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    return len(cells) == width and bool(filled) and all(map(NUMBER.fullmatch, filled))


def _resembles_numbers(cells: list[str], width: int) -> bool:
    if len(cells) == width == 1 and re.search(r"\d\.\d", cells[0]):
        return True
    count = sum(map(_resembles_number, cells))
    filled = sum(map(bool, cells))
    return count > 0 if len(cells) == width and filled else 2 * count > filled or not filled


def _resembles_number(cell: str) -> bool:
    letters, digits = sum(map(str.isalpha, cell)), sum(map(str.isdigit, cell))
    if re.match(r"\W{0,2}\d", cell):
        return digits >= letters or bool(re.match(r"\W?\d+[.,]\d", cell))
    return bool(_NO_VALUE.fullmatch(cell) or (letters <= 1 and re.search(r"[.,]\d|\d\d\d", cell)))


def column_names(text: str, delimiter: str, width: int) -> list[str] | None:
    """The names in a row, if it has one for each column."""
    bare = _UNIT.sub("", text)
    for names in (
        cells_of(text, delimiter),
        cells_of(bare, delimiter),
        re.findall(r'[^\s,;"]+', bare),
    ):
        if len(names) == width:
            return names
    return None


def is_one_name(text: str) -> bool:
    """Whether a row is one word and perhaps a unit, and so no title."""
    return bool(re.fullmatch(r"[^\s,]+", _UNIT.sub("", text).strip()))


def starts_with_index(names: list[str]) -> bool:
    """Whether the first column numbers the rows. pandas and R leave its name alone empty."""
    return bool(_INDEX_NAME.fullmatch(names[0])) and all(names[1:])


def axis_columns(names: list[str]) -> list[int] | None:
    """Where x, y and z are, if each is named once. Three columns may be like "pos_x" or "ux"."""
    names = [_UNIT.sub("", name).strip().lower() for name in names]
    spellings = (
        names,
        ["".join(re.findall(r"(?<![a-z])[xyz](?![a-z])", name)) for name in names],
        [name[-1:] if name[:-1] == names[0][:-1] else "" for name in names],
        [name[:1] if name[1:] == names[0][1:] else "" for name in names],
    )
    for letters in spellings if len(names) == 3 else spellings[:1]:
        if all(letters.count(axis) == 1 for axis in "xyz"):
            return [letters.index(axis) for axis in "xyz"]
    return None
