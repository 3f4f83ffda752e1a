"""A histogram that takes a whole array at once, where Prometheus's own takes a value a call."""

import threading
from collections.abc import Iterator, Sequence

import numpy as np
from prometheus_client import CollectorRegistry
from prometheus_client.core import HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from graphtide.models.arrays import Floats


class Buckets:
    def __init__(self, bounds: Floats) -> None:
        self._bounds = bounds
        # Replaced as one, since a scrape holds no lock.
        self.totals = np.zeros(len(bounds), np.int64), 0.0

    def observe(self, values: Floats) -> None:
        counts, total = self.totals
        added = np.bincount(self._bounds.searchsorted(values), minlength=len(counts))
        self.totals = counts + added, total + float(values.sum())


class BulkHistogram(Collector):
    def __init__(
        self,
        name: str,
        help: str,
        labels: Sequence[str],
        *,
        buckets: Sequence[float],
        registry: CollectorRegistry,
    ) -> None:
        self._name, self._help, self._labels = name, help, labels
        self._bounds = np.array([*buckets, np.inf])
        self._series: dict[tuple[str, ...], Buckets] = {}
        self._lock = threading.Lock()
        registry.register(self)

    def labels(self, *values: str) -> Buckets:
        with self._lock:
            return self._series.setdefault(values, Buckets(self._bounds))

    def remove(self, *values: str) -> None:
        with self._lock:
            self._series.pop(values, None)

    def collect(self) -> Iterator[HistogramMetricFamily]:
        family = HistogramMetricFamily(self._name, self._help, labels=self._labels)
        bounds = list(map(floatToGoString, self._bounds))
        with self._lock:
            series = list(self._series.items())
        for labels, buckets in series:
            counts, total = buckets.totals
            family.add_metric(labels, list(zip(bounds, counts.cumsum(), strict=True)), total)
        yield family
