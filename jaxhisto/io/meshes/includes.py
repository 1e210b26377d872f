"""Input decks that splice in other files."""

import re
from collections.abc import Callable
from pathlib import Path

from jaxhisto.io.meshes.text import decode, named_in, read_text

#: Files that each include the next twice would otherwise grow without bound.
_MOST_REPEATS = 1000


def expand(
    path: Path, pattern: re.Pattern[bytes], clean: Callable[[bytes], bytes]
) -> tuple[bytes, list[Path]]:
    """The text of `path` with each match of `pattern` replaced by a file, and the files read.

    The last group of a match names the file. `clean` prepares the text of each file, which
    starts with a line break so that patterns can find the start of a line quickly.
    """
    uses: dict[Path, int] = {}

    def text_of(file: Path, parents: tuple[Path, ...]) -> bytes:
        real = file.resolve()
        uses[real] = uses.get(real, 0) + 1
        if real in parents:
            raise ValueError(f"{file.name} includes itself")
        if uses[real] > _MOST_REPEATS:
            raise ValueError(f"{file.name} is included more than {_MOST_REPEATS:,} times")

        def included(match: re.Match[bytes]) -> bytes:
            name = re.sub(r"\s*\n\s*", "", decode(match[match.lastindex or 0]).strip())
            # Solvers look beside the main file; some editors, beside the including one.
            beside_main = named_in(path, name)
            other = beside_main if beside_main.exists() else named_in(file, name)
            return text_of(other, (*parents, real))

        return pattern.sub(included, clean(b"\n" + read_text(file)))

    return text_of(path, ()), list(uses)[1:]
