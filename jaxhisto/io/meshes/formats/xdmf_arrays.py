"""The arrays of an XDMF file, which lie in its text, in HDF5 or in raw binary files."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from jaxhisto.io.meshes import tokens
from jaxhisto.io.meshes.cursor import BEST_COMPRESSION, Cursor
from jaxhisto.io.meshes.formats.xdmf_tree import Tree
from jaxhisto.io.meshes.text import named_in, require_file

_KINDS = {
    "float": "f",
    "int": "i",
    "uint": "u",
    "char": "i",
    "uchar": "u",
    "short": "i",
    "ushort": "u",
}


def setting(element: Element, *names: str, default: str = "") -> str:
    """The first of these attributes that `element` has, in lower case."""
    return next(filter(None, map(element.get, names)), default).strip().lower()


def file_of(tree: Tree, item: Element) -> Path | None:
    """The file that holds a DataItem's numbers, if they are not in its text."""
    storage, name = setting(item, "Format"), (item.text or "").strip()
    if storage not in ("hdf", "binary") or item.get("Reference") or not name:
        return None
    return named_in(tree.path, name.rpartition(":")[0] if storage == "hdf" else name)


def read_item(tree: Tree, item: Element) -> np.ndarray:
    """The numbers of a DataItem, in the shape that it declares."""
    shape = tokens.integers(item.get("Dimensions", "").encode(), 0, "Dimensions")
    form, file = setting(item, "ItemType", "Type", default="uniform"), file_of(tree, item)
    kind = setting(item, "NumberType", "DataType", default="float")
    if form == "hyperslab":
        choice, whole = (read_item(tree, part) for part in tree.children(item, "DataItem"))
        ranges = choice.astype(int).reshape(3, -1).T
        values = whole[tuple(slice(at, at + step * count, step) for at, step, count in ranges)]
    elif form != "uniform" or kind not in _KINDS:
        raise ValueError(f"it has a DataItem of type {form}, {kind}; expected plain numbers")
    elif file is None:
        values = tokens.numbers((item.text or "").encode(), _KINDS[kind] + "8")
    elif setting(item, "Format") == "hdf":
        values = _from_hdf5(file, (item.text or "").strip().rpartition(":")[2])
    else:
        require_file(file)
        size = "1" if "char" in kind else setting(item, "Precision", default="4")
        order = ">" if setting(item, "Endian") == "big" else "<"
        cursor = Cursor(file.read_bytes(), order, int(item.get("Seek", 0)))
        values = cursor.take(math.prod(shape), _KINDS[kind] + size, f"values in {file.name}")
    if shape:
        tokens.require_count(values.size, math.prod(shape), "values in a DataItem")
    return values.reshape(shape or values.shape)


def _from_hdf5(path: Path, name: str) -> np.ndarray:
    import h5py

    require_file(path)
    try:
        with h5py.File(path, "r") as file:
            dataset = file.get(name)
            if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "fiub":
                raise ValueError(f"{path.name} has no array of numbers at {name!r}")
            # HDF5 would make up the values that were never written.
            ratio = BEST_COMPRESSION if dataset.id.get_create_plist().get_nfilters() else 1
            if dataset.nbytes > ratio * dataset.id.get_storage_size():
                raise ValueError(f"{path.name} announces more values at {name!r} than it holds")
            return np.asarray(dataset)
    except OSError as error:
        raise ValueError(f"{path.name} is truncated, in use, or not HDF5 ({error})") from None
