"""Array types, and a quick median."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
IndexArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]


def median(values: FloatArray) -> FloatArray:
    """Along the last axis, passing over NaN.

    Sorting is several times quicker than np.median and np.nanmedian, and loads no further module.
    """
    ordered = np.sort(values)
    if not np.isnan(ordered[..., -1]).any():
        count = ordered.shape[-1]
        return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2
    counts = (~np.isnan(ordered)).sum(axis=-1, keepdims=True)
    middle = np.concatenate([(counts - 1) // 2, counts // 2], axis=-1)
    return np.take_along_axis(ordered, middle, axis=-1).mean(axis=-1)
