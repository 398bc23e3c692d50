"""Surveys on Dask: many maps in a batch, and one map that is larger than memory in tiles."""

from filutils.cluster.batches import batch
from filutils.cluster.mosaics import Mosaic, mosaic
from filutils.cluster.pool import local_cluster

__all__ = ["Mosaic", "batch", "local_cluster", "mosaic"]
