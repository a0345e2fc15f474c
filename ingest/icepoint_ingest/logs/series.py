"""What a column of a log holds: its unit, or else its quantity."""

import re
from dataclasses import dataclass

from icepoint_ingest.logs.heading import UNIT_NAMES, Heading
from icepoint_ingest.logs.inputs import (
    Sends,
    cell_unit,
    contradiction,
    quantity_named,
    scale_named,
    unit_flag,
)
from icepoint_ingest.logs.names import Names, numbered_unit
from icepoint_ingest.tables.headers import Header, fold
from icepoint_ingest.tables.numbers import looks_like_number
from icepoint_ingest.tables.options import quoted
from icepoint_ingest.tables.units import OHM, Unit


@dataclass(frozen=True)
class Series:
    """A column of readings."""

    header: Header
    channel: str | None  # None where each row names its own.
    unit: Unit | None  # None if nothing says.
    quantity: str | None = None  # What the header's words say, where there is no unit.
    flagged: bool = False  # Its unit is that of --unit.
    unit_index: int | None = None  # The column that gives each row's unit.
    qualities: tuple[Header, ...] = ()
    spares: tuple[Header, ...] = ()  # Where a row has its value if not in `header`.
    time: Header | None = None  # Its own column of times, in a log that has several.

    def suits(self, sends: Sends) -> bool:
        if self.unit:
            return sends.takes(self.unit)
        return not self.quantity or sends.is_process or sends.takes_quantity(self.quantity)

    def misfit(self, tag: str, sends: Sends) -> str:
        """Why it does not suit a sensor, and the cure."""
        column = f"column {quoted(self.header.label)}" + ", as --unit says," * self.flagged
        message = f"{column} {contradiction(self.unit or self.quantity or '', tag, sends)}"
        if sends.input and self.unit and _ends_in_letter(self.header) and not self.flagged:
            named = f' and --column "{self.header.label}={tag}"' * bool(self.channel)
            message += f" If that letter is no unit, give {unit_flag(sends.input)}{named}."
        if self.channel:
            message += f' To leave it out, give --column "{self.header.label}=skip".'
        return message


@dataclass(frozen=True)
class Meanings:
    """Reads a column's meaning from its header, its neighbours and the user's flags."""

    heading: Heading
    headers: list[Header]  # Without the times, and those to skip.
    names: Names
    flag: Unit | None  # Of --unit.
    roles: dict[Header, str]  # As --column gives them.
    told: list[Header | None]  # Every column that --column names.

    def series(self, header: Header, channel: str | None, sends: Sends) -> Series:
        unit, flag = self.unit_of(header), None if sends.is_process else self.flag
        if flag and unit and unit.quantity != flag.quantity:
            flag = None
        # "ohms" is also just the column's name, so --unit may overrule it.
        if flag and unit not in (None, OHM, flag):
            message = f"column {quoted(header.label)} is not in {flag.symbol}."
            raise self.heading.refusal(f"{message} Leave out --unit.")
        unit_index = None if unit else self.unit_index(header, anywhere=channel is None)
        quantity = None if unit_index else self.quantity(header)
        return Series(header, channel, flag or unit, quantity, bool(flag), unit_index)

    def unit_of(self, header: Header) -> Unit | None:
        if self.names.is_only_a_name(header):
            return None
        if self.flag and _ends_in_letter(header) and header in self.told:
            return None
        unit = numbered_unit(header) or header.unit()
        return unit or (None if self.names.find(header) else scale_named(header.text))

    def is_time(self, header: Header) -> bool:
        return header.holds("time") and not self.names.is_only_a_name(header)

    def quantity(self, header: Header) -> str | None:
        """What a header says that it holds, unless it is a sensor's name, which says nothing."""
        if self.roles.get(header) == "ohms":
            return "resistance"
        return None if self.names.find(header) else quantity_named(header.text)

    def unit_index(self, header: Header, *, anywhere: bool = False) -> int | None:
        """The column of units beside `header`. A "Unit" may also be a part of the plant."""
        if told := [each for each, role in self.roles.items() if role == "unit"]:
            return told[0].index
        for other in sorted(self.headers, key=lambda each: each.index != header.index + 1):
            beside, name = other.index == header.index + 1, fold(other.text)
            is_own = any(name == fold(header.stem) + word for word in UNIT_NAMES)
            if is_own or (name in UNIT_NAMES and (beside or anywhere)) or (beside and not name):
                units = self.heading.cells(other)
                sure = name and (not units or name not in ("unit", "units", "einheit", "eu"))
                known = [text for text in units if not looks_like_number(text) and cell_unit(text)]
                # Away from the values, A among A and B is no ampere.
                clear = beside or known == units or any(len(t) > 1 or t > "z" for t in known)
                if sure or (known and clear):
                    return other.index
        return None


def _ends_in_letter(header: Header) -> bool:
    """Whether the unit may be only a part of the name, as in RTD_C beside RTD_A and RTD_B."""
    return re.search(r"(?:[ _][A-Za-z]|[a-z][A-Z]|\([A-Z]\))$", header.text) is not None
