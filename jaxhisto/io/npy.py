"""NumPy's .npy files, without pickle and without trusting the header."""

import io
import math

import numpy as np

MAGIC = np.lib.format.MAGIC_PREFIX


def parse_npy(content: bytes) -> np.ndarray:
    """The array of real numbers in the bytes of a .npy file."""
    stream = io.BytesIO(content)
    try:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(stream)
    except Exception:  # the header is Python source, and fails in as many ways
        raise ValueError("its .npy header is damaged; save it again with numpy.save") from None
    if dtype.kind not in "fiub":
        raise ValueError(f"it holds {dtype}, expected real numbers; save a plain array of floats")
    claimed, held = math.prod(shape) * dtype.itemsize, len(content) - stream.tell()
    if claimed != held or min(shape, default=0) < 0:
        raise ValueError(
            f"its header claims shape {shape}, or {claimed:,} bytes, but {held:,} follow; "
            "it is truncated, damaged, or holds several arrays"
        )
    array = np.frombuffer(content, dtype, offset=stream.tell())
    return array.reshape(shape, order="F" if fortran_order else "C")
