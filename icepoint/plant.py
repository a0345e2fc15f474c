"""The plant model: its sensors, their calibrations and their reference checks."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from icepoint.curves import Curve
from icepoint.curves.equations import BaseMetal, Ends
from icepoint.errors import InputError, suggest
from icepoint.groups import Group
from icepoint.times import HOUR_MS
from icepoint.tolerances import Tolerance

__all__ = ["Calibration", "Check", "Sensor"]

# A sensor's checks belong to one visit while each follows the last within this time.
VISIT_GAP_MS = 12 * HOUR_MS

# What a channel sends.
Input = Literal["ohm", "celsius", "fahrenheit", "kelvin", "milliamp"]

# A process signal's curve leaves its value as it is. An hour's sum of millionths bounds the range.
_MOST = 1e8
PROCESS = Curve("process", BaseMetal((0.0, 1.0)), -_MOST, _MOST, Ends(-_MOST, _MOST, -_MOST, _MOST))


@dataclass(frozen=True)
class Calibration:
    """A certificate. It is in force from `valid_from_ms` until the sensor's next one."""

    valid_from_ms: int
    curve: Curve
    serial: str = ""
    certificate: str = ""
    uncertainty_kelvin: float | None = None
    valid_to_ms: int | None = None  # Its expiry, after which it still stays in force.


@dataclass(frozen=True)
class Sensor:
    """One row of the instrument list, with its calibrations, oldest first."""

    tag: str
    curve: Curve  # The nominal curve.
    area: str = ""
    description: str = ""
    tolerance: Tolerance | None = None
    group: str = ""
    reference_sensor: str = ""
    reference_celsius: float | None = None
    low_celsius: float | None = None
    high_celsius: float | None = None
    lead_ohms: float = 0.0
    channel: str = ""
    interval_ms: int | None = None
    check_every_ms: int | None = None
    wires: int | None = None
    excitation_milliamps: float | None = None
    calibrations: tuple[Calibration, ...] = ()
    # Pairs of a time and the lead ohms from then on, oldest first. `lead_ohms` holds before them.
    rewirings: tuple[tuple[int, float], ...] = ()
    formerly: tuple[str, ...] = ()  # Its earlier tags.
    model: str = ""
    input: Input = "ohm"
    span_low_celsius: float | None = None  # At 4 mA.
    span_high_celsius: float | None = None  # At 20 mA.
    matched: bool = False  # The transmitter holds the probe's own coefficients.
    deadband_kelvin: float | None = None  # The node reports only a change of this much.
    # Times, each with the span's low and high from then on, oldest first.
    rerangings: tuple[tuple[int, float, float], ...] = ()

    @property
    def is_process(self) -> bool:
        """A process signal, such as a load, is stored and drawn, and never judged."""
        return self.curve.text == PROCESS.text

    @property
    def is_loop(self) -> bool:
        """Whether a transmitter or a card stands between, so that a verdict is about the loop."""
        return self.input != "ohm" and not self.is_process

    def lead_ohms_at(self, time_ms: int) -> float:
        count = bisect_right(self.rewirings, time_ms, key=lambda each: each[0])
        return self.rewirings[count - 1][1] if count else self.lead_ohms

    def span_at(self, time_ms: int) -> tuple[float, float]:
        """The temperatures at 4 and at 20 mA."""
        count = bisect_right(self.rerangings, time_ms, key=lambda each: each[0])
        listed = self.span_low_celsius or 0.0, self.span_high_celsius or 0.0
        return self.rerangings[count - 1][1:] if count else listed

    def calibration_at(self, time_ms: int) -> Calibration | None:
        count = bisect_right(self.calibrations, time_ms, key=lambda each: each.valid_from_ms)
        return self.calibrations[count - 1] if count else None

    def curve_at(self, time_ms: int) -> Curve:
        """The curve in force: the latest calibration's, or else the nominal one.

        A matched transmitter has applied the certificate already.
        """
        calibration = self.calibration_at(time_ms)
        return calibration.curve if calibration and not self.matched else self.curve

    def installed_ms(self, time_ms: int) -> int:
        """When the probe in place at `time_ms` replaced another serial; 0 for the first probe."""
        installed_ms, serial = 0, ""
        for calibration in self.calibrations:
            if calibration.valid_from_ms <= time_ms and calibration.serial not in ("", serial):
                installed_ms = calibration.valid_from_ms if serial else 0
                serial = calibration.serial
        return installed_ms


@dataclass(frozen=True)
class Check:
    """A reference check: what the node read, leads included, at a known temperature.

    For a loop, `ohms` are those that the shown degrees imply on the nominal curve.
    """

    sensor: str
    time_ms: int
    reference_celsius: float
    ohms: float
    uncertainty_kelvin: float | None = None
    standard: str = ""  # The reference that was used.
    as_left: bool = False  # Made after adjusting. Any other is as found.


class Plant:
    """The sensors, in the order that batches index them."""

    def __init__(
        self, sensors: Iterable[Sensor], groups: Iterable[Group] = (), notes: Iterable[str] = ()
    ) -> None:
        self.notes = tuple(notes)  # What its files hold that is allowed, but probably not meant.
        self.groups = tuple(groups)  # The rows of groups.csv.
        self.sensors = tuple(sensors)
        self.index = {sensor.tag: index for index, sensor in enumerate(self.sensors)}
        self.renamed = {former: each.tag for each in self.sensors for former in each.formerly}

    def names(self, *, of_files: bool) -> dict[str, int]:
        """The index behind each name that a reading may come under.

        A node means a channel first. A file means a tag, so an export comes back as it was.
        """
        former = {name: self.index[tag] for name, tag in self.renamed.items()}
        channels = {each.channel: i for i, each in enumerate(self.sensors) if each.channel}
        if not (former or channels):
            return self.index
        return former | (channels | self.index if of_files else self.index | channels)

    def inputs(self) -> dict[str, str]:
        """What each name that a node may use is listed to send."""
        sent = ["process" if each.is_process else each.input for each in self.sensors]
        return {name: sent[index] for name, index in self.names(of_files=False).items()}

    def __len__(self) -> int:
        return len(self.sensors)

    def __contains__(self, tag: str) -> bool:
        return tag in self.index

    def __getitem__(self, tag: str) -> Sensor:
        return self.sensors[self.index[tag]]

    def sensor(self, tag: str) -> Sensor:
        """Look up a tag that a user typed."""
        tag = self.renamed.get(tag, tag)
        if tag not in self:
            hint = suggest(tag, self.index) or " Add it there, or check the spelling."
            raise InputError(f"Sensor {tag!r} is not in the instrument list.{hint}")
        return self[tag]
