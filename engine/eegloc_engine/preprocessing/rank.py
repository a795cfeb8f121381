"""The subspace that the data really fill."""

import numpy as np

from eegloc_engine.arrays import FloatArray

# A lost dimension shows as a cliff in power; brain and sensor noise fall off smoothly.
_CLIFF = 100.0
_FLOOR = 1e-13
_MIN_RANK = 8


def occupied_basis(basis: FloatArray, potentials: FloatArray) -> FloatArray:
    """The orthonormal rows of `basis`, less what ICA or interpolation has emptied.

    With too few samples to tell, or under half of the dimensions filled (as in a simulation
    without noise), the basis is returned whole.
    """
    rank = len(basis)
    least = max(_MIN_RANK, (rank + 1) // 2)
    if potentials.shape[1] < 2 * rank or rank <= least:
        return basis
    signals = basis @ potentials
    moment = signals @ signals.T
    powers = np.linalg.eigvalsh(moment)
    powers = np.maximum(powers[::-1], max(_FLOOR * powers[-1], 1e-300))
    cliffs = np.flatnonzero(powers[least - 1 : -1] > _CLIFF * powers[least:])
    if not len(cliffs):
        return basis
    return np.linalg.eigh(moment)[1][:, ::-1][:, : least + cliffs[0]].T @ basis


def without_patterns(basis: FloatArray, patterns: FloatArray) -> FloatArray:
    """The part of `basis` that is blind to (n_electrodes, k) scalp patterns."""
    return np.linalg.svd(basis @ patterns)[0][:, patterns.shape[1] :].T @ basis
