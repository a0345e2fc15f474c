"""An area that a user names."""

from icepoint.errors import InputError, suggest
from icepoint.plant import Plant


def check_area(plant: Plant, area: str | None) -> None:
    """Refuse one that has no sensor, or a slip would show as an area with nothing wrong."""
    if area is not None and area not in (areas := {each.area for each in plant.sensors}):
        hint = suggest(area, areas) or " See the instrument list's column `area`."
        raise InputError(f"No sensor is in the area {area!r}.{hint}")
