"""Images from NIfTI and .npy files."""

import gzip
import math
import os
import warnings
import zlib
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from jaxhisto.io import npy
from jaxhisto.io.output import PathLike, printable
from jaxhisto.io.reading import reading
from jaxhisto.sampling.image import Image

_GZIP_MAGIC = b"\x1f\x8b"
#: The most that deflate can shrink anything.
_GZIP_RATIO = 1032
_BYTES_AT_ONCE = 1 << 24


def read_image(path: PathLike, *, origin: Any = None, spacing: Any = None) -> Image:
    """The image in a NIfTI-1, NIfTI-2 (.nii, .nii.gz) or .npy file.

    Args:
        path: The file. NIfTI gives its own geometry, in its own units; several volumes
            make a vector value. A .npy array has shape (nx, ny, nz, *value shape).
        origin: For .npy, the centre of voxel (0, 0, 0), shape (3,).
        spacing: For .npy, the step between centres: one number, or one an axis.

    Raises:
        ValueError: Names the file and the fault.
        ImportError: For NIfTI, without the `formats` extra.
    """
    # A NaN in the header is refused below, and needs no warning from NumPy as well.
    with reading(path) as file, np.errstate(invalid="ignore"):
        start = file.peek(len(npy.MAGIC))
        if start.startswith(npy.MAGIC):
            if origin is None or spacing is None:
                raise ValueError("a .npy array has no geometry; give its origin and spacing")
            return Image(npy.parse_npy(file.read()), origin=origin, spacing=spacing)
        size = os.fstat(file.fileno()).st_size
        zipped = start.startswith(_GZIP_MAGIC)
        stream = gzip.GzipFile(fileobj=file) if zipped else file
        try:
            header = _nifti_header(stream)
            if origin is not None or spacing is not None:
                raise ValueError("NIfTI has its own geometry; leave out origin and spacing")
            values = _nifti_values(header, stream, size * _GZIP_RATIO if zipped else size)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"its gzip data is truncated or damaged ({error})") from None
        image = Image(values, affine=_nifti_affine(header))
    if header["sform_code"] <= 0 and header["qform_code"] <= 0:
        warnings.warn(
            f"{printable(path)} has neither sform nor qform; "
            "its first voxel is put at the origin, with the axes along x, y and z",
            stacklevel=2,
        )
    return image


def _nifti_header(stream: Any) -> Any:
    block = stream.read(540)
    first, second = block[344:348] == b"n+1\0", block[4:8] == b"n+2\0" and len(block) == 540
    if not first and not second:
        raise ValueError(
            "it does not start with a whole NIfTI or .npy header; "
            "convert other images, and .hdr/.img pairs, to .nii or .nii.gz"
        )
    try:
        import nibabel
    except ImportError:
        advice = "reading NIfTI needs nibabel; install the extra jaxhisto[formats]"
        raise ImportError(printable(f"{stream.name}: {advice}"), name="nibabel") from None
    # nibabel's own checks print, and guess at what they find wrong.
    if first:
        return nibabel.Nifti1Header(block[:348], check=False)
    return nibabel.Nifti2Header(block, check=False)


def _nifti_values(header: Any, stream: Any, most_bytes: int) -> np.ndarray:
    """The scaled voxels, shape (nx, ny, nz, *value shape)."""
    rank, *sizes = header["dim"].tolist()
    shape, offset = sizes[:rank], float(header["vox_offset"])
    if not 1 <= rank <= 7 or min(shape) < 1 or not 0 <= offset <= most_bytes:
        raise ValueError(f"its header is damaged: dim is {[rank, *sizes]}, vox_offset {offset:g}")
    try:
        dtype = header.get_data_dtype()
    except KeyError:
        dtype = np.dtype("V")
    if dtype.kind not in "fiu" and not dtype.names:
        kind = header.get_value_label("datatype")
        raise ValueError(f"its voxels are {kind}, expected real numbers; convert it to float32")
    offset, count = max(int(offset), header.single_vox_offset), math.prod(shape) * dtype.itemsize
    claim = f"its header claims shape {tuple(shape)}, or {count:,} bytes"
    # Padding is harmless, but room for another slice means that the shape is wrong.
    too_many = count + count // max(shape)
    content = bytearray()
    if offset + count <= most_bytes:
        stream.seek(offset)
        while len(content) < too_many and (piece := stream.read(_BYTES_AT_ONCE)):
            content += piece
    if len(content) < count:
        raise ValueError(f"{claim}, more than it holds; it is truncated or damaged")
    if len(content) >= too_many:
        raise ValueError(f"{claim}, less than it holds; it is damaged")

    shape = [*shape, 1, 1][:3] + [size for size in shape[3:] if size > 1]
    values = np.frombuffer(content, dtype, math.prod(shape)).reshape(shape, order="F")
    if dtype.names:  # colours, which are never scaled
        return structured_to_unstructured(values, np.float32)
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    if slope == 0 or not math.isfinite(slope) or (slope, intercept) == (1, 0):
        return values.astype(np.promote_types(dtype, np.float32), order="C")
    if not math.isfinite(intercept):
        raise ValueError(f"its header is damaged: scl_inter is {intercept}")
    return values.astype(np.float64, order="C") * slope + intercept


def _nifti_affine(header: Any) -> np.ndarray:
    if header["sform_code"] > 0:
        return header.get_sform()
    steps = header["pixdim"]
    steps[0] = -1 if steps[0] < 0 else 1  # the handedness, often left at 0
    unused = slice(int(header["dim"][0]) + 1, None)
    steps[unused] = np.where(steps[unused] > 0, steps[unused], 1)
    if not (steps[1:4] > 0).all():
        raise ValueError(f"its voxel sizes must be positive, got pixdim {steps[1:4].tolist()}")
    if header["qform_code"] <= 0:
        return np.diag([*steps[1:4], 1])
    try:
        return header.get_qform()
    except ValueError:
        raise ValueError("its header is damaged: the qform is not a rotation") from None
