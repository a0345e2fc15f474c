"""Pieces of InfluxQL, the one language that InfluxDB 1, 2 and 3 all speak.

Whatever spans the plant is ranked or counted by the server, so no answer grows with the plant.
"""

from collections.abc import Iterable, Mapping

from icepoint.series import STATUS

# Grafana's own default leaves a name unescaped if it starts with a digit.
IN_AREA = '"area" =~ /^${area:regex}$/'
OF_SENSOR = '"sensor" =~ /^${sensor:regex}$/'
OF_INSTANCE = '"instance" =~ /^${instance:regex}$/'
# A plant with no groups leaves the variable empty, which would match every sensor.
IN_GROUP = '"group" =~ /^${group:regex}$/ AND "group" != \'\''

# The service writes every sensor's status at least every 5 minutes. This spans two rounds.
NOW_MINUTES = 11
_NOW = f"time > now() - {NOW_MINUTES}m"
MAX_ROWS = 100


def names(columns: Iterable[str]) -> str:
    return ", ".join(f'"{column}"' for column in columns)


def newest(columns: Iterable[str], where: str, *, extra: str = "") -> str:
    """Each sensor's newest status, with nothing for the fields that it lacks.

    Beside a single selector, InfluxDB returns the other columns of the point selected. One last()
    for each field would bring back a withdrawn forecast, or an open probe's temperature.
    """
    others = names(dict.fromkeys(name for name in columns if name not in ("sensor", "concern")))
    return (
        f'SELECT last("concern") AS "concern", {others}{extra} FROM "{STATUS}" '
        f'WHERE {where} AND {_NOW} GROUP BY "sensor"'
    )


def ranked(columns: Iterable[str], score: str, *, only: Mapping[str, str] | None = None) -> str:
    """The area's sensors with the highest `score`, an expression over their newest status.

    With `only`, one of those fields must have its text.
    """
    columns = list(columns)
    by_concern = score == '"concern"'
    inner = newest(
        [*columns, *(only or ())], IN_AREA, extra="" if by_concern else f', {score} AS "score"'
    )
    any_of = " OR ".join(f"\"{field}\" = '{text}'" for field, text in (only or {}).items())
    return (
        f'SELECT top("{"concern" if by_concern else "score"}", {MAX_ROWS}) AS "rank", '
        f"{names(columns)} FROM ({inner}){f' WHERE {any_of}' if any_of else ''}"
    )


def count_codes(field: str, codes: Mapping[str, int], *, by_area: bool = False) -> str:
    """For each title in `codes`, how many sensors have that code now.

    A WHERE that matches nothing gives no row, which would make "none" look like "no data". So
    each sensor adds 1 - ceil(|its code - this code| / 10), which is 1 if they are equal, else 0.
    """
    area = ' GROUP BY "area"' if by_area else ""
    latest = (
        f'SELECT last("{field}") AS "code" FROM "{STATUS}" WHERE {IN_AREA} AND {_NOW} '
        f"GROUP BY {names(['sensor', 'area'] if by_area else ['sensor'])}"
    )
    flags = ", ".join(f'1 - ceil(abs("code" - {n}) / 10) AS "is_{n}"' for n in codes.values())
    sums = ", ".join(f'sum("is_{n}") AS "{title}"' for title, n in codes.items())
    return f"SELECT {sums} FROM (SELECT {flags} FROM ({latest}){area}){area}"


def count_flag(title: str, field: str) -> str:
    """How many sensors have 1 in `field`, which must be in every status.

    One field to a query: InfluxDB runs a subquery again for each sum, so n fields would cost n².
    """
    return (
        f'SELECT sum("flag") AS "{title}" FROM (SELECT last("{field}") AS "flag" FROM "{STATUS}" '
        f'WHERE {IN_AREA} AND {_NOW} GROUP BY "sensor")'
    )


def events(measurement: str, columns: Iterable[str], where: str) -> str:
    return (
        f'SELECT {names(columns)} FROM "{measurement}" WHERE {where} AND $timeFilter '
        f"ORDER BY time DESC LIMIT {MAX_ROWS}"
    )


def over_time(measurement: str, lines: Mapping[str, str], where: str, *, by: str = "") -> str:
    """`lines` maps each title to an aggregate. There is at most one point for each interval."""
    columns = ", ".join(f'{aggregate} AS "{title}"' for title, aggregate in lines.items())
    tag = f', "{by}"' if by else ""
    return (
        f'SELECT {columns} FROM "{measurement}" WHERE {where} AND $timeFilter '
        f"GROUP BY time($__interval){tag} fill(null)"
    )


def tag_values(measurement: str, tag: str, where: str = "") -> str:
    condition = f" WHERE {where}" if where else ""
    return f'SHOW TAG VALUES FROM "{measurement}" WITH KEY = "{tag}"{condition}'
