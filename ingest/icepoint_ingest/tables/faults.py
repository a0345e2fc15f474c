"""Why a cell has no value, in words."""

import re

from icepoint_ingest.tables.numbers import unit_in
from icepoint_ingest.tables.options import quoted
from icepoint_ingest.tables.units import Kind, conversion, wrong_quantity

EMPTY = "is empty, and needs a value."

_SPREADSHEET_ERROR = r"^#(?:N/A|NV|[A-Z/0]+[!?])$"
UNUSABLE_TEXT = _SPREADSHEET_ERROR + r"|[\x00-\x08\x0e-\x1f\x7f\ufffd]"


def cell_fault(text: str, kind: Kind) -> str:
    if re.match(_SPREADSHEET_ERROR, text):
        return "the cell holds a spreadsheet error. Mend its formula, or type the value."
    if kind == "text":
        return f"{quoted(text)} has a control character, or one in another encoding. Retype it."
    if (unit := unit_in(text, kind)) and conversion(unit, kind) is None:
        return f"{quoted(text)} {wrong_quantity(unit, kind)}."
    return f"{quoted(text)} is not a number."
