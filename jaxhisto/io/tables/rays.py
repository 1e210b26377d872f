"""What is taken from a table as rays: their two ends, and what was measured along them."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from jaxhisto.io.tables import names
from jaxhisto.io.tables.columns import (
    Use,
    columns_by_role,
    named_columns,
    require_flat,
    value_columns,
)
from jaxhisto.io.tables.names import AXES, Role
from jaxhisto.io.tables.table import OPTION, Table

# These patterns are matched against a name's letters and digits alone, in lower case.
_START = "start|begin|from|first|entry|in|source|src|shot|origin|emitter|transmitter|tx|[sta]"
_END = "end|stop|to|last|exit|out|receiver|rec|rcv|recv|detector|det|sensor|target|rx|[regb]"
_SIDE = rf"(?:ray)?({_START}|{_END}|(?:p|pt|point)?\d|)(?:s|point|pos|position|coord)?"
_AXIS = f"([{AXES}]|depth|elevation|height)"
_DIRECTION = re.compile(
    f"(?:d|dir|direction|delta|[uvn])[{AXES}]|[{AXES}]dir(?:ection)?"
    "|(?:angle|theta|θ|azimuth|bearing|dip|inclination)(?:deg|rad)?"
)
_NOISE = re.compile(
    r"\w*(?:sigma|σ|std|stdev|deviation|uncertaint(?:y|ies)|err(?:ors?)?(?![a-z]{2})|noise)"
    r"\w*|sd|unc"
)
#: What a whole name says, unit and all, of an uncertainty that is no standard deviation.
_OTHER_MEASURE = re.compile(
    r"%|per.?cent|pct|ppm|rel(?:ative|err|sig|std|unc|(?![a-z]))|frac|var(?:iance|(?![a-z]))"
    r"|²|(?:\^|\*\*) ?-?2|(?:sigma|σ)2|squared?|sq(?![a-z])|^1 ?/|inv|log|signal.?to|ratio(?!n)",
    re.IGNORECASE,
)
_VALUE = re.compile(
    r"(?:measured|observed|line|travel)?(?:val(?:ue)?s?|integrals?|times?|signals?|data|obs|t|tt)"
    "|measure(?:d|ments?)|observed|attenuation|projections?"
)
_ORDER = "the start's coordinates, the end's, the value and any uncertainty"


class RayTable(NamedTuple):
    """A row for each ray."""

    starts: np.ndarray
    ends: np.ndarray
    values: np.ndarray | None
    noise: np.ndarray | None
    #: Which columns were read as what, in words.
    reading: str


def rays(
    table: Table, dimension: int | None, with_values: bool, use: Use | None, doubts: list[str]
) -> RayTable:
    """The rays, in the order of the rows."""
    if use is not None:
        ends, others = _in_order(table, named_columns(table, use, doubts), dimension, with_values)
    elif named := _named_ends(table):
        ends = _with_dimension(table, named, dimension, doubts)
        others = _measured(table, [*named[0].values(), *named[1].values()], doubts, with_values)
    else:
        ends, others = _unnamed(table, dimension, with_values, doubts)
    others, half = others * with_values, len(ends) // 2
    starts, stops, measured = np.split(table.numbers(ends + others), [half, 2 * half], axis=1)
    for is_wrong, fault in (
        ((starts == stops).all(axis=1), "a ray of no length, expected two different ends"),
        ((measured[:, 1:] <= 0).any(axis=1), "an uncertainty of 0 or less, expected one above 0"),
    ):
        if is_wrong.any():
            row = table.row_numbers[int(is_wrong.argmax())]
            raise ValueError(f"row {row} has {fault}; mend it, or leave it out")
    parts = zip(("values", "uncertainties"), map(table.mention, others), strict=False)
    reading = "; ".join([f"ends in {table.mention(*ends)}", *map(" in ".join, parts)])
    values, noise = [*measured.T, None, None][:2]
    return RayTable(starts, stops, values, noise, reading)


def _named_ends(table: Table) -> list[dict[int, int]]:
    """The column of each axis for the start and for the end, if the names tell."""
    sides: dict[str, dict[int, int]] = defaultdict(dict)
    for at in range(table.width):
        name = names.squashed(table.name(at))
        if match := re.fullmatch(_SIDE + _AXIS, name):
            side, axis = match.groups()
        elif match := re.fullmatch(_AXIS + _SIDE, name):
            axis, side = match.groups()
        else:
            continue
        number = AXES.index(axis) if axis in AXES else len(AXES) - 1
        while number in sides[side]:  # as in x, y, x, y
            side += "'"
        sides[side][number] = at
    found = {side: axes for side, axes in sides.items() if len(axes) > 1}
    if len(found) < 2:
        return []
    order = sorted(found, key=lambda side: (bool(re.fullmatch(_END, side)), side))
    ends = [found[side] for side in order]
    if len(ends) > 2 or ends[0].keys() != ends[1].keys():
        columns = sorted(at for axes in ends for at in axes.values())
        raise ValueError(
            f"it has coordinates in {table.mention(*columns)}, expected the same axes for one "
            f"start and one end; list {_ORDER} with {OPTION}"
        )
    return ends


def _with_dimension(
    table: Table, ends: list[dict[int, int]], dimension: int | None, doubts: list[str]
) -> list[int]:
    """The start's columns and the end's, less a z that a planar mesh has no use for."""
    start, end = ([axes[axis] for axis in sorted(axes)] for axes in ends)
    if len(start) < (dimension := dimension or len(start)):
        raise ValueError(
            f"its rays have {len(start)} coordinates, in {table.mention(*start, *end)}, "
            f"expected {dimension} as the mesh has"
        )
    chosen = start[:dimension] + end[:dimension]
    require_flat(table, start[:dimension], start[dimension:])
    require_flat(table, end[:dimension], end[dimension:])
    if len({names.unit_of(table.name(at)) for at in chosen} - {""}) > 1:
        doubts.append(f"{table.mention(*chosen)} differ in units, which are not converted")
    vertical = " ".join(names.squashed(table.name(at)) for at in chosen)
    if "depth" in vertical and re.search("elevation|height", vertical):
        doubts.append(f"{table.mention(*chosen)} mix depth and height, which are not converted")
    return chosen


def _measured(table: Table, ends: list[int], doubts: list[str], is_wanted: bool) -> list[int]:
    """The column of the values, and that of their uncertainties if there is one."""
    if not is_wanted:
        return []
    roles = columns_by_role(table)
    spelt = {at: names.squashed(table.name(at)) for at in range(table.width) if at not in ends}
    others = [at for at in sorted(roles[Role.VALUE] + roles[Role.COORDINATE]) if at in spelt]
    spreads = [at for at in others if _NOISE.fullmatch(spelt[at])]
    values = [at for at in others if at not in spreads]
    # A unit that the values share, such as m², says nothing against an uncertainty.
    units = {names.unit_of(table.name(at)) for at in values} - {""}
    noise = [at for at in spreads if _is_deviation(table.name(at), units)]
    values = [at for at in values if _VALUE.fullmatch(spelt[at])] or values
    if len(values) != 1 or len(noise) > 1:
        raise ValueError(
            f"beside the rays' ends it has {table.mention(*others) if others else 'no numbers'}, "
            f"expected one column of values and at most one of uncertainties; list {_ORDER} "
            f"with {OPTION}"
        )
    if unused := [at for at in others if at not in values + noise]:
        hint = ", and give an uncertainty as a standard deviation in the values' unit"
        doubts.append(
            f"nothing is read from {table.mention(*unused)}; choose with {OPTION}"
            + hint * (not noise)
        )
    if noise and len({names.unit_of(table.name(at)) for at in values + noise} - {""}) > 1:
        doubts.append(f"{table.mention(*values, *noise)} differ in units, which are not converted")
    return values + noise


def _is_deviation(name: str, units: set[str]) -> bool:
    return not _OTHER_MEASURE.search(
        names.without_unit(name) if names.unit_of(name) in units else name
    )


def _unnamed(
    table: Table, dimension: int | None, with_values: bool, doubts: list[str]
) -> tuple[list[int], list[int]]:
    """The columns in the file's order, unless their names speak against it."""
    roles = columns_by_role(table)
    kept = value_columns(table, sorted(roles[Role.VALUE] + roles[Role.COORDINATE]), None, doubts)
    if ways := [at for at in kept if _DIRECTION.fullmatch(names.squashed(table.name(at)))]:
        raise ValueError(
            f"{table.mention(*ways)} may hold directions, expected each ray's two ends; "
            f"if they are ends, list {_ORDER} with {OPTION}"
        )
    ends, others = _in_order(table, kept, dimension, with_values)
    if table.headers or (others and not with_values):
        doubts.append(
            f"{table.mention(*ends)} are read as each ray's start and end, in this order, "
            f"though they are not named so; name the right columns with {OPTION}"
        )
    return ends, others


def _in_order(
    table: Table, columns: list[int], dimension: int | None, with_values: bool
) -> tuple[list[int], list[int]]:
    """The columns of the ends, and the others, by their number alone."""
    count = 2 * (dimension or (2 if len(columns) - with_values < 6 else 3))
    if not with_values <= len(columns) - count <= 2:
        expected = f"{count + 1} or {count + 2}: {_ORDER}" if with_values else f"{count}: two ends"
        raise ValueError(
            f"it has numbers in {table.mention(*columns)}, expected {expected}; "
            f"choose them with {OPTION}"
        )
    return columns[:count], columns[count:]
