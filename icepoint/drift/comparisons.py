"""Who is compared with whom.

A comparison is a group, a sensor beside its reference, or a sensor at a fixed temperature. A
cluster is all the sensors that comparisons link together, and is assessed apart from every other.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from icepoint.drift.arrays import Flags, Floats, Ints, at_rank, known, sorted_lanes
from icepoint.groups import Condition, Group
from icepoint.plant import Plant, Sensor
from icepoint.tolerances import Tolerance

# A sensor with no tolerance can still drift. IEC class B is then the measure of what matters.
YARDSTICK = Tolerance("", 0.3, 0.005)
DIRECT = ("reference", "fixed")  # Evidence that shows an error itself, and not only its change.
_FEW = 1000  # Up to so many values, a call to numpy costs more than its work.


@dataclass(frozen=True)
class Comparison:
    evidence: str  # reference, fixed, peers, plateau or machine
    name: str  # The group's; empty for a reference.
    members: tuple[Sensor, ...]
    references: tuple[Sensor, ...] = ()  # They judge the members, who do not judge them.
    held: tuple[Sensor, ...] = ()  # Members whose fixed temperature serves as a reference.
    when: Condition | None = None
    depends_on: tuple[str, ...] = ()

    @property
    def signals(self) -> tuple[str, ...]:
        return (*self.depends_on, *(self.when.tags() if self.when else ()))


@dataclass(frozen=True)
class Cluster:
    sensors: tuple[Sensor, ...]  # In order of tag.
    comparisons: tuple[Comparison, ...]

    @cached_property
    def tags(self) -> list[str]:
        return [sensor.tag for sensor in self.sensors]

    @cached_property
    def signal_count(self) -> int:
        """The most that a gradient depends on. Clusters alike in this can be followed together."""
        counts = (len(c.depends_on) for c in self.comparisons if c.evidence != "machine")
        return max(counts, default=0)


def find_clusters(plant: Plant) -> list[Cluster]:
    parent = {tag: tag for tag in plant.index}

    def root(tag: str) -> str:
        while parent[tag] != tag:
            parent[tag] = parent[parent[tag]]
            tag = parent[tag]
        return tag

    comparisons = [*_references(plant), *_groups(plant)]
    for each in comparisons:
        for sensor in each.members + each.references:
            parent[root(sensor.tag)] = root(each.members[0].tag)
    sensors, within = defaultdict(list), defaultdict(list)
    for tag in sorted(parent):
        sensors[root(tag)].append(plant[tag])
    for each in sorted(comparisons, key=lambda c: (c.members[0].tag, c.evidence, c.name)):
        within[root(each.members[0].tag)].append(each)
    return [Cluster(tuple(found), tuple(within[tag])) for tag, found in sensors.items()]


def _reference(plant: Plant, sensor: Sensor) -> Sensor | None:
    """Two that name each other have none: neither outranks the other."""
    if sensor.reference_sensor not in plant:
        return None
    reference = plant[sensor.reference_sensor]
    return None if reference.is_process or reference.reference_sensor == sensor.tag else reference


def _references(plant: Plant) -> Iterator[Comparison]:
    for sensor in plant.sensors:
        if sensor.is_process:
            continue
        if reference := _reference(plant, sensor):
            yield Comparison("reference", "", (sensor,), (reference,))
        elif sensor.reference_sensor in plant:
            other = plant[sensor.reference_sensor]
            if sensor.tag < other.tag and not other.is_process:
                yield Comparison("peers", "", (sensor, other))
        elif sensor.reference_celsius is not None:
            yield Comparison("fixed", "", (sensor,), held=(sensor,))


def _groups(plant: Plant) -> Iterator[Comparison]:
    groups = {group.name: group for group in plant.groups}
    tags = defaultdict(set, {group.name: set(group.members) for group in plant.groups})
    for sensor in plant.sensors:
        if sensor.group:
            tags[sensor.group].add(sensor.tag)
    for name, listed in tags.items():
        group = groups.get(name) or Group(name)
        sensors = [plant[tag] for tag in sorted(listed) if tag in plant]
        members = tuple(each for each in sensors if not each.is_process)
        signals = tuple(
            dict.fromkeys([*group.depends_on, *(s.tag for s in sensors if s.is_process)])
        )
        if len(members) < 2:
            continue
        if group.kind == "machine":
            yield Comparison("machine", name, members, when=group.when, depends_on=signals)
            continue
        # A member's reference is at the member's temperature, so it speaks for the whole group.
        references = {r.tag: r for each in members if (r := _reference(plant, each))}
        if judged := tuple(each for each in members if each.tag not in references):
            held = [s for s in judged if s.reference_celsius is not None and group.kind == "spot"]
            yield Comparison(
                "peers" if group.kind == "spot" else "plateau",
                name,
                judged,
                tuple(references.values()),
                tuple(held),
                group.when,
                signals,
            )


class Rows:
    """Some comparisons, with one array row for each place in each. A sensor can have several."""

    def __init__(self, comparisons: Sequence[Comparison], tags: Sequence[str]) -> None:
        self.comparisons = comparisons
        places = [
            (sensor, role)
            for each in comparisons
            for role, sensors in enumerate((each.members, each.references, each.held))
            for sensor in sensors
        ]
        self.sensors = [sensor for sensor, _ in places]
        index = {tag: number for number, tag in enumerate(tags)}
        self.channel = np.array([index[sensor.tag] for sensor in self.sensors], np.int64)
        self.is_reference = np.array([role > 0 for _, role in places], bool)
        self.is_fixed = np.array([role == 2 for _, role in places], bool)
        self.fixed_celsius = np.array([s.reference_celsius for s in self.sensors], float)
        self.of_sensor: dict[str, list[int]] = defaultdict(list)
        for row in np.flatnonzero(~self.is_fixed).tolist():
            self.of_sensor[self.sensors[row].tag].append(row)

        sizes = np.array([len(c.members + c.references + c.held) for c in comparisons], np.int64)
        self.starts = np.concatenate([[0], np.cumsum(sizes)])
        self.comparison = np.repeat(np.arange(len(sizes)), sizes)
        self.size = sizes[self.comparison]
        # The comparisons of each size, and their rows as an array of places by comparisons.
        alike = {size: np.flatnonzero(sizes == size) for size in np.unique(sizes).tolist()}
        self._by_size = [(c, self.starts[c] + np.arange(n)[:, None]) for n, c in alike.items()]
        self.is_direct = self.each([c.evidence in DIRECT for c in comparisons])
        self.is_plateau = self.each([c.evidence == "plateau" for c in comparisons])
        self.has_when = self.each([c.when is not None for c in comparisons])
        self.has_reference = self.each([bool(c.references) for c in comparisons])

        limits = [sensor.tolerance or YARDSTICK for sensor in self.sensors]
        self._base = np.array([each.base_kelvin for each in limits])[:, None]
        self._per = np.array([each.per_kelvin for each in limits])[:, None]
        self.has_tolerance = np.array([s.tolerance is not None for s in self.sensors], bool)
        self.is_loop = np.array([sensor.is_loop for sensor in self.sensors], bool)
        self.deadband_kelvin = np.array([s.deadband_kelvin or 0.0 for s in self.sensors])

    def __len__(self) -> int:
        return len(self.sensors)

    def each(self, flags: Sequence[bool]) -> Flags:
        """Spread a flag for each comparison over its rows."""
        return np.array(flags, bool)[self.comparison]

    def comparison_of(self, row: int) -> Comparison:
        return self.comparisons[int(self.comparison[row])]

    def beside(self, row: int) -> slice:
        """The rows of this row's comparison."""
        number = self.comparison[row]
        return slice(int(self.starts[number]), int(self.starts[number + 1]))

    def tolerance(self, celsius: Floats) -> Floats:
        """Each row's tolerance at each of a row of temperatures."""
        kelvin: Floats = self._base + self._per * np.abs(celsius)
        return kelvin

    def tolerance_at(self, row: int, celsius: float) -> float:
        return float(self._base[row, 0] + self._per[row, 0] * abs(celsius))

    def total(self, values: NDArray[Any]) -> Floats:
        """The sum over each row's comparison."""
        return self._reduce(np.add, values.astype(float, copy=False))

    def any(self, flags: Flags) -> Flags:
        return self._reduce(np.logical_or, flags)

    def highest(self, values: NDArray[Any]) -> Floats:
        return self._reduce(np.fmax, values.astype(float, copy=False))

    def count(self, values: Floats) -> Ints:
        return self._reduce(np.add, known(values).astype(np.int64))

    def ranked(self, values: Floats, rank: Ints) -> Floats:
        """The value at this rank in each row's comparison, from the least; NaN last."""
        return self._apply(
            lambda lanes, ranks: at_rank(sorted_lanes(lanes), ranks[0]), values, rank
        )

    def median(self, values: Floats) -> Floats:
        def middle(lanes: Floats) -> Floats:
            ordered = sorted_lanes(lanes)
            if known(ordered[-1]).all():
                return np.asarray((ordered[(len(lanes) - 1) // 2] + ordered[len(lanes) // 2]) / 2)
            count = known(lanes).sum(axis=0)
            return (at_rank(ordered, (count - 1) >> 1) + at_rank(ordered, count >> 1)) / 2

        return self._apply(middle, values)

    def _reduce(self, how: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
        if values.size > _FEW:
            return self._apply(how.reduce, values)
        return how.reduceat(values, self.starts[:-1]).take(self.comparison, axis=0)

    def _apply(self, how: Callable[..., NDArray[Any]], *arrays: NDArray[Any]) -> NDArray[Any]:
        """Give each row what `how` makes of its comparison's rows, along their first axis."""
        found = np.empty((len(self.comparisons), *arrays[0].shape[1:]), arrays[0].dtype)
        for comparisons, rows in self._by_size:
            found[comparisons] = how(*(each.take(rows, axis=0) for each in arrays))
        return found.take(self.comparison, axis=0)

    def by_sensor(self, flags: Flags) -> Flags:
        """Whether any row of each row's sensor is flagged."""
        flagged = np.zeros((self.channel.max() + 1, *flags.shape[1:]), bool)
        rows, *columns = np.nonzero((flags.T & ~self.is_fixed).T)
        flagged[self.channel[rows], *columns] = True
        spread: Flags = (flagged[self.channel].T & ~self.is_fixed).T
        return spread
