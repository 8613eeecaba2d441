"""Names for the array types in signatures."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Bytes: TypeAlias = NDArray[np.uint8]
Records: TypeAlias = NDArray[Any]
"""A structured array; the docstring names its dtype."""
Record: TypeAlias = Any
"""One row of a structured array."""


def aligned_dtype(**fields: Any) -> np.dtype[Any]:
    """Give the dtype of records with these fields, each a type or ``(type, shape)``."""
    return np.dtype(list(fields.items()), align=True)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Give a view that refuses to be written to, in Python and in kernels."""
    view = array.view()
    view.setflags(write=False)
    return view


def copied(records: Records) -> Records:
    """NumPy would copy field by field, which takes ten times as long."""
    return records.view(np.uint8).copy().view(records.dtype)
