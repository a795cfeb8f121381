"""Trying one dipole all over the brain, on cells of 2 × 2 × 2 nodes."""

from dataclasses import dataclass

import numpy as np

from eegloc_engine.anatomy.lattice import Lattice
from eegloc_engine.arrays import BoolArray, FloatArray, IndexArray
from eegloc_engine.inverse.sensors import Sensors
from eegloc_engine.inverse.spans import Spans, normalizers, spans_of


@dataclass(frozen=True)
class Cells:
    of_node: IndexArray  # (n_nodes,)
    node: IndexArray  # (n_cells,): the one that stands for the cell, in grey matter if any is
    mni_mm: FloatArray  # of those nodes
    is_grey: BoolArray
    volume: FloatArray  # the number of nodes in each

    @property
    def nbytes(self) -> int:
        return self.of_node.nbytes + self.node.nbytes + self.mni_mm.nbytes + self.volume.nbytes


def _group(lattice: Lattice) -> Cells:
    steps = np.rint((lattice.nodes_mm - lattice.nodes_mm.min(axis=0)) / lattice.step_mm)
    codes = steps.astype(int) // 2 @ np.array([2**20, 2**10, 1])
    _, node, of_node = np.unique(codes, return_index=True, return_inverse=True)
    volume = np.bincount(of_node).astype(float)
    return Cells(of_node, node, lattice.nodes_mm[node], node < lattice.n_sources, volume)


def cells_of(sensors: Sensors) -> Cells:
    key = ("cells", sensors.leadfield.head.sha256)
    return sensors.cache.get(key, lambda: _group(sensors.lattice))


def _cell_fields(sensors: Sensors) -> FloatArray:
    leadfield = sensors.leadfield
    return sensors.cache.get(
        ("cell fields", leadfield.key), lambda: leadfield.at_nodes(cells_of(sensors).node)
    )


def cell_spans(sensors: Sensors) -> Spans:
    fields = _cell_fields(sensors)
    blocks = sensors.cache.get(
        ("scan", sensors.key), lambda: normalizers(sensors.whitener.astype(sensors.dtype), fields)
    )
    return Spans(sensors.whitener, fields, blocks)


def span_of(patterns: FloatArray) -> FloatArray:
    """Orthonormal (rank, m) columns that span (..., rank) patterns."""
    rows = patterns.reshape(-1, patterns.shape[-1])
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    vectors, sizes, _ = np.linalg.svd(rows.T, full_matrices=False)
    return vectors[:, sizes > 1e-6]


def outside(span: FloatArray, values: FloatArray) -> FloatArray:
    """(rank, k) values without their part in a span."""
    return values - span @ (span.T @ values)


def added_power(
    sensors: Sensors, fields: FloatArray, data: FloatArray, taken: FloatArray
) -> FloatArray:
    """What each of (n_electrodes, 3, n) fields explains of (rank, k) data, beyond a span."""
    spans = spans_of(outside(taken, sensors.whitener), fields, sensors.dtype)
    return spans.power(outside(taken, data)).sum(axis=0)


def cell_power(sensors: Sensors, data: FloatArray, taken: FloatArray) -> FloatArray:
    """As `added_power`, for every cell."""
    if taken.size:
        return added_power(sensors, _cell_fields(sensors), data, taken)
    return cell_spans(sensors).power(data).sum(axis=0)
