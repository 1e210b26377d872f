"""The result of `compare` as a table, as CSV and as JSON."""

import csv
import io
import json
import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import jaxhisto as jh
from jaxhisto.element.parameters import named_leaves
from jaxhisto.field.convergence import observed_orders
from jaxhisto.io.elements import encode
from jaxhisto.io.output import csv_text, printable

_WIDTH, _COLUMN, _COLUMNS = 80, 15, 5


@dataclass
class Comparison:
    """L1 errors, shape (elements, functions, meshes), with what they are of."""

    elements: list[jh.Element]
    functions: list[str]
    meshes: dict[int | str, jh.Mesh]
    errors: np.ndarray

    def __post_init__(self) -> None:
        self.orders = observed_orders(self.errors, list(self.meshes.values()))

    def as_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        records = list(self._records())
        writer.writerow(records[0])
        for record in records:
            writer.writerow(csv_text(v) if isinstance(v, str) else v for v in record.values())
        return text.getvalue()

    def as_json(self) -> str:
        contents = {
            "format": "jaxhisto-comparison",
            "version": 1,
            "elements": {repr(element): encode(element) for element in self.elements},
            "results": list(self._records()),
        }
        return json.dumps(contents, indent=2, allow_nan=False) + "\n"

    def as_table(self) -> str:
        headings = [_heading(element) for element in self.elements]
        # Elements whose headings would say too little, and mesh files, go by a number.
        legend, labels = [], []
        for index, (element, heading) in enumerate(
            zip(self.elements, headings.copy(), strict=True)
        ):
            if max(map(len, heading)) >= _COLUMN:
                headings[index] = (f"#{index + 1}{'*' * (not is_papers(element))}", "", "")
                legend.append(f"#{index + 1} is {element}")
        for index, (key, mesh) in enumerate(self.meshes.items(), start=1):
            labels.append(str(key) if isinstance(key, int) else f"m{index}")
            if isinstance(key, str):
                legend.append(f"m{index} is {key}, {mesh.n_cells:,} cells")
        if not all(map(is_papers, self.elements)):
            legend.append("* not one of the paper's schemes")
        lines = ["L1 error, and observed order since the mesh above"]
        for first in range(0, len(self.elements), _COLUMNS):
            lines += self._block(slice(first, first + _COLUMNS), headings, labels)
        lines += ["", *(part for line in legend for part in _wrapped(line))]
        return "\n".join(line.rstrip() for line in lines).rstrip() + "\n"

    def _block(self, shown: slice, headings: list[Any], labels: list[str]) -> Iterator[str]:
        def row(label: str, entries: Any) -> str:
            return f"{label:>4} " + "".join(f" {entry:<{_COLUMN - 1}}" for entry in entries)

        yield ""
        for line in filter(any, zip(*headings[shown], strict=True)):
            yield row("", line)
        for i, function in enumerate(self.functions):
            yield from _wrapped(function)
            for j, label in enumerate(labels):
                pairs = zip(self.errors[shown, i, j], self.orders[shown, i, j], strict=True)
                yield row(label, (_entry(error, order) for error, order in pairs))
        yield row("sum", (f"{total:.3e}" for total in self.errors[shown].sum(axis=(1, 2))))

    def _records(self) -> Iterator[dict[str, Any]]:
        meshes = list(self.meshes.items())
        for e, i, j in np.ndindex(self.errors.shape):
            (key, mesh), order = meshes[j], float(self.orders[e, i, j])
            yield {
                "element": repr(self.elements[e]),
                "function": self.functions[i],
                "mesh": key if isinstance(key, str) else "cube",
                "n": key if isinstance(key, int) else None,
                "cells": mesh.n_cells,
                "l1_error": float(self.errors[e, i, j]),
                "order": order if math.isfinite(order) else None,
            }


def is_papers(element: jh.Element) -> bool:
    """Whether the element is of one of the paper's families."""
    return type(element) in map(type, jh.paper.ELEMENTS)


def _heading(element: jh.Element) -> tuple[str, str, str]:
    values = [f"{value:g}" for leaf in named_leaves(element) for value in np.ravel(leaf.value)]
    return (
        type(element).__name__ + "*" * (not is_papers(element)),
        f"({', '.join(values)})" if values else "",
        "as printed" if getattr(element, "as_printed", False) else "",
    )


def _entry(error: float, order: float) -> str:
    shown = f"{order:.2f}"[:4].rstrip(".") if abs(order) < 99 else ""
    return f"{error:.3e} {shown}"[: _COLUMN - 1]


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(printable(text), _WIDTH, subsequent_indent="  ")
