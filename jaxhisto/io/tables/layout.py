"""Which rows and columns of a text table hold its numbers, and what is too ambiguous to read."""

import csv
import re
from collections import Counter

import numpy as np

from jaxhisto.io.tables import header
from jaxhisto.io.tables.numbers import parse_numbers
from jaxhisto.io.tables.text import (
    NO_DELIMITER,
    Rows,
    cells_of,
    find_delimiter,
    split_cells,
    split_rows,
    typical_rows,
)

#: A row that may be one number, with a decimal comma or with spaces between its thousands.
_ONE_NUMBER = re.compile(
    r"\s*[-+−]?(?:\d+(?:,\d+)?(?:[eE][-+]?\d+)?|[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d+)?)\s*"
)


def parse_table(
    text: str, columns: int | None, rows: int | None, doubts: list[str]
) -> tuple[np.ndarray, str]:
    """The numbers, and words that say where they were found. Warnings are added to `doubts`."""
    every, comments, declared = split_rows(text)
    sample = typical_rows(every)
    delimiter = declared or _settled_delimiter(every, sample, columns)
    widths = Counter(len(cells_of(text, delimiter)) for text in sample)
    width = max(widths, key=lambda width: (width == columns, widths[width], width))

    above = header.count_title_rows(every, delimiter, width, rows)
    titles, data = every.texts[:above], every.after(above)
    headers = [names for text in titles if (names := header.column_names(text, delimiter, width))]
    if titles and not headers:
        headers = _short_header(titles[-1], every.numbers[above - 1], delimiter, width, columns)
    if not headers and _starts_with_numbered_header(data, delimiter, width, rows, doubts):
        headers, data = [cells_of(data.texts[0], delimiter)], data.after(1)
    if not headers:  # numpy.savetxt puts the names in a comment
        last = [text for number, text in comments.items() if number < data.numbers[0]][-1:]
        headers = [names for text in last if (names := header.column_names(text, delimiter, width))]

    kept = _kept_columns(data, delimiter, width, headers, columns, rows)
    body = _body(data, delimiter, width, kept)
    try:
        table = parse_numbers(body, data.numbers, [at + 1 for at in kept], delimiter, doubts)
    except ValueError as error:
        if not re.match(f"row {data.numbers[0]},.* is not a number", str(error)):
            raise
        raise ValueError(f"{error} (if the row holds names or units, start it with #)") from None
    return table, f" (from row {data.numbers[0]} to row {data.numbers[-1]})"


def _settled_delimiter(every: Rows, sample: list[str], columns: int | None) -> str:
    """The delimiter, unless it could as well be a mark within one column of numbers."""
    delimiter = find_delimiter(sample)
    if delimiter not in ", " or columns not in (None, 1):
        return delimiter
    if not all(map(_ONE_NUMBER.fullmatch, sample)):
        return delimiter
    first = every.texts.index(sample[0])
    title = every.texts[first - 1] if first else ""
    # No one writes the whole number 5 as 05.
    leading_zero = any(re.search(r",0\d", text) for text in sample)
    if len(cells_of(title, delimiter)) == 2 and not (leading_zero or header.is_one_name(title)):
        return delimiter
    if columns or (leading_zero and delimiter == ",") or header.is_one_name(title):
        return NO_DELIMITER
    text = next(text for text in sample if delimiter in text.strip())
    raise ValueError(
        f'row {every.numbers[every.texts.index(text)]} ("{text.strip()[:40]}") may be one number '
        f'or several; add the first line "sep=;" for one, or "sep={delimiter}" for several'
    )


def _short_header(
    text: str, number: int, delimiter: str, width: int, columns: int | None
) -> list[list[str]]:
    """The header, if the row above the numbers lacks only the index's name, as R writes it."""
    names = cells_of(text, delimiter)
    if len(names) == width - 1 and width != columns and text.startswith('"'):
        return [["", *names]]
    if len(names) > 1 and delimiter != " " and width != columns:
        raise ValueError(
            f"row {number} has {len(names)} names, but the rows below have {width} values; "
            "fill an empty column, use semicolons with decimal commas, or start a title with #"
        )
    return []


def _starts_with_numbered_header(
    data: Rows, delimiter: str, width: int, rows: int | None, doubts: list[str]
) -> bool:
    """Whether the first row is the 0, 1, 2 that pandas writes over unnamed columns."""
    first, *others = (cells_of(text, delimiter) for text in data.texts[:100])
    counting = [str(column) for column in range(width)]
    if not others or first not in (counting, ["", *counting[:-1]]) or first == [""]:
        return False
    if len(others) + len(data.texts[100:]) == rows or (not first[0] and others[0][:1] != [""]):
        return True
    unlike_others = all(re.search("[.,eE]", cell) for cells in others for cell in cells)
    doubt = (
        f'row {data.numbers[0]} ("{data.texts[0][:40]}") may be numbers, or the header that '
        "pandas writes; remove it if it is a header, or else write its 0 as 0.0"
    )
    if unlike_others and (rows is None or width > 2):
        raise ValueError(doubt)
    if rows is None:
        doubts.append(f"{doubt}; it is read as numbers")
    return False


def _kept_columns(
    data: Rows,
    delimiter: str,
    width: int,
    headers: list[list[str]],
    columns: int | None,
    rows: int | None,
) -> list[int]:
    """The columns to read, in order: no margin, no index, and x, y and z by their names."""
    head = [cells + [""] * width for cells in (cells_of(t, delimiter) for t in data.texts[:100])]
    kept = list(range(width))
    while len(kept) > (columns or 1) and not any(row[kept[0]] for row in head + headers):
        del kept[0]
    if columns == 3 and rows is None:  # points, in any order and beside anything
        for named_axes in filter(None, map(header.axis_columns, headers)):
            return named_axes
    if len(kept) > 1:
        named = any(header.starts_with_index(names[kept[0] :]) for names in headers)
        if (named or len(kept) != columns) and _is_index(data, delimiter, kept[0], named):
            del kept[0]
    if len(kept) == 3:
        for names in headers:
            if axes := header.axis_columns([names[at] for at in kept]):
                return [kept[at] for at in axes]
    return kept


def _is_index(data: Rows, delimiter: str, column: int, named: bool) -> bool:
    """Whether a column numbers the rows; an error if its name and its values disagree on that."""
    labels = (text.lstrip(" ").split(delimiter, column + 1)[column:] for text in data.texts)
    stray, start = None, 0
    for row, cells in enumerate(labels):
        label = cells[0].strip(' \t"') if cells else ""
        start = int(label == "1") if row == 0 else start
        if label != str(start + row):
            stray = f'row {data.numbers[row]} has "{label[:40]}" where {start + row} is due'
            break
    if named and stray:
        raise ValueError(
            f"column {column + 1} is an index, but {stray}; "
            "put the rows in order with none left out, or remove the column"
        )
    if not named and not stray and len(data.texts) > 2:
        raise ValueError(
            f"column {column + 1} counts the rows, and may be an index or values; remove it, "
            f'name it "index" in a header, or write its {start} as {start}.0'
        )
    return named


def _body(data: Rows, delimiter: str, width: int, kept: list[int]) -> str:
    """The kept cells, parted by tabs and newlines. Every row must have `width` cells."""
    lines: list[str] = []
    whole = kept == list(range(width))
    if whole and delimiter != " " and all(t.count(delimiter) == width - 1 for t in data.texts):
        plain = "\n".join(data.texts)
        if '"' not in plain and (delimiter == "\t" or "\t" not in plain):
            return plain.replace(delimiter, "\t")  # the common case needs no splitting
    try:
        for cells in split_cells(data.texts, delimiter, strict=True):
            if len(cells) < width and delimiter != " ":  # put back the empty cells at its end
                written = len(next(csv.reader([data.texts[len(lines)]], delimiter=delimiter)))
                cells += [""] * (min(written, width) - len(cells))
            if len(cells) != width and (len(cells) < width or any(cells[width:])):
                raise ValueError(
                    f'row {data.numbers[len(lines)]} ("{data.texts[len(lines)][:40]}") has '
                    f"{len(cells)} value{'s' * (len(cells) != 1)}, expected {width}; "
                    "mend it, or start it with # to leave it out"
                )
            if not whole or len(cells) > width:
                cells = [cells[at] for at in kept]
            line = "\t".join(cells)
            if line.count("\t") >= len(kept):
                line = "\t".join(cell.replace("\t", " ") for cell in cells)
            lines.append(line)
    except csv.Error as error:
        raise ValueError(
            f"row {data.numbers[len(lines)]} has a stray quote or is not CSV ({error})"
        ) from None
    if len(lines) < len(data.texts):  # a quote joined two rows
        row = next(row for row, text in enumerate(data.texts) if text.count('"') % 2)
        raise ValueError(f"row {data.numbers[row]} has a stray quote")
    return "\n".join(lines)
