"""Who is compared with whom.

A circle is a peer group, a sensor with its reference, or a sensor at a fixed temperature. Each
place in a circle is one row of the arrays, so a sensor can have several rows. A cluster is all the
sensors that circles link together, and is assessed apart from every other.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from icepoint.drift.noises import Floats
from icepoint.plant import Sensor

Cluster = tuple[Sensor, ...]
Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]

# A sensor with no tolerance can still drift. IEC class B is then the measure of what matters.
_YARDSTICK = (0.3, 0.005)


def find_clusters(sensors: Iterable[Sensor]) -> list[Cluster]:
    """Split sensors into clusters, each in order of tag."""
    by_tag = {sensor.tag: sensor for sensor in sensors}
    parent = {tag: tag for tag in by_tag}
    first_in_group: dict[str, str] = {}

    def root(tag: str) -> str:
        while parent[tag] != tag:
            parent[tag] = parent[parent[tag]]
            tag = parent[tag]
        return tag

    for tag, sensor in by_tag.items():
        if sensor.group:
            parent[root(tag)] = root(first_in_group.setdefault(sensor.group, tag))
        if sensor.reference_sensor in by_tag:
            parent[root(tag)] = root(sensor.reference_sensor)
    members = defaultdict(list)
    for tag in sorted(by_tag):
        members[root(tag)].append(by_tag[tag])
    return [tuple(cluster) for cluster in members.values()]


def circles_of(cluster: Cluster) -> Iterator[tuple[str, list[tuple[Sensor, bool]]]]:
    """Each circle's kind of evidence and its members, with whether each is an anchor.

    An anchor is the reference of another member. It judges the rest, and they do not judge it.
    """
    by_tag = {sensor.tag: sensor for sensor in cluster}
    groups, anchors = defaultdict(list), defaultdict(set)
    for sensor in cluster:
        reference = by_tag.get(sensor.reference_sensor)
        if reference and reference.reference_sensor == sensor.tag:
            # Each is the other's reference, so neither outranks the other: they are a pair.
            if sensor.tag < reference.tag:
                yield "peers", [(sensor, False), (reference, False)]
        elif reference:
            yield "reference", [(sensor, False), (reference, True)]
            anchors[sensor.group].add(reference.tag)
        elif sensor.reference_celsius is not None:
            yield "fixed", [(sensor, False)]
        if sensor.group:
            groups[sensor.group].append(sensor)
    for group, members in groups.items():
        if len(members) > 1:
            yield "peers", [(sensor, sensor.tag in anchors[group]) for sensor in members]


class Circles:
    """The rows of some clusters, and sums and medians over each row's circle."""

    def __init__(self, clusters: Sequence[Cluster]) -> None:
        self.sensors: list[Sensor] = []
        self.evidence: list[str] = []
        self.rows_of: dict[str, list[int]] = defaultdict(list)
        self.cluster_rows: list[slice] = []
        anchor, sizes = [], []
        for cluster in clusters:
            first = len(self.sensors)
            for evidence, members in circles_of(cluster):
                sizes.append(len(members))
                for sensor, is_anchor in members:
                    self.rows_of[sensor.tag].append(len(self.sensors))
                    self.sensors.append(sensor)
                    self.evidence.append(evidence)
                    anchor.append(is_anchor)
            self.cluster_rows.append(slice(first, len(self.sensors)))
        self.tags = list(self.rows_of)
        index = {tag: number for number, tag in enumerate(self.tags)}
        self.sensor = np.array([index[sensor.tag] for sensor in self.sensors], np.int64)
        self.anchor = np.array(anchor, bool)
        self.peers = np.array([evidence == "peers" for evidence in self.evidence], bool)
        self.fixed_celsius = np.array(
            [
                sensor.reference_celsius if evidence == "fixed" else np.nan
                for sensor, evidence in zip(self.sensors, self.evidence, strict=True)
            ],
            float,
        )
        limits = [
            (s.tolerance.base_kelvin, s.tolerance.per_kelvin) if s.tolerance else _YARDSTICK
            for s in self.sensors
        ]
        self._base, self._per = np.array(limits, float).reshape(-1, 2).T
        self.has_tolerance = np.array([s.tolerance is not None for s in self.sensors], bool)
        size = np.array(sizes, np.int64)
        self._starts = np.cumsum(size) - size
        self.circle = np.repeat(np.arange(len(size)), size)
        self.size = size[self.circle]
        self._by_size = [self._starts[size == n, None] + np.arange(n) for n in np.unique(size)]

    def __len__(self) -> int:
        return len(self.sensors)

    def tolerance(self, celsius: Floats) -> Floats:
        """Each row's tolerance at its temperature, or at each of a row of temperatures."""
        kelvin: Floats = (self._base + self._per * np.abs(celsius.T)).T
        return kelvin

    def row_tolerance(self, row: int, celsius: float) -> float:
        return float(self._base[row] + self._per[row] * abs(celsius))

    def total(self, values: NDArray[Any]) -> Floats:
        """The sum over each row's circle."""
        return np.add.reduceat(values.astype(float), self._starts)[self.circle]

    def count(self, values: Floats) -> Ints:
        return self.total(~np.isnan(values)).astype(np.int64)

    def ranked(self, values: Floats, *ranks: Ints) -> Floats:
        """The mean of the values at these ranks in each row's circle, from the least; NaN last."""
        ordered = np.empty_like(values)
        for rows in self._by_size:
            ordered[rows] = np.sort(values[rows], axis=1)
        first = self._starts[self.circle]
        picked = [np.take_along_axis(ordered, (first + np.maximum(r, 0).T).T, 0) for r in ranks]
        mean: Floats = np.add.reduce(picked) / len(ranks)
        return mean

    def median(self, values: Floats) -> Floats:
        count = self.count(values)
        return self.ranked(values, (count - 1) // 2, count // 2)

    def by_sensor(self, flags: Flags) -> Ints:
        """For each row, how many of its sensor's rows are flagged."""
        counts = np.zeros((len(self.tags), *flags.shape[1:]), np.int64)
        where = np.nonzero(flags)
        np.add.at(counts, (self.sensor[where[0]], *where[1:]), 1)
        return counts[self.sensor]


def row_median(values: Floats) -> Floats:
    """The median of each row's numbers, or NaN. Many times faster than numpy's nanmedian."""
    ordered = np.sort(values, axis=1)
    count, rows = np.count_nonzero(~np.isnan(values), axis=1), np.arange(len(values))
    median: Floats = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    return median


def row_spread(values: Floats) -> Floats:
    """A standard deviation for each row that outliers do not move."""
    return 1.4826 * row_median(np.abs(values - row_median(values)[:, None]))
