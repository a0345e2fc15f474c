"""MQTT topic filters."""

import re
from collections.abc import Iterable

OWN_PREFIX = "icepoint/"
NATIVE_PREFIX = "icepoint/raw/"
NATIVE_FILTER = NATIVE_PREFIX + "#"


def levels(topic_filter: str) -> list[str]:
    """A filter's levels, less the prefix of a shared subscription, which no topic carries."""
    parts = topic_filter.split("/")
    return parts[2:] if parts[0] == "$share" else parts


def is_filter(text: str) -> bool:
    parts = levels(text)
    return (
        any(parts)
        and text.isprintable()
        and "#" not in parts[:-1]
        and all(part in ("+", "#") or not {"+", "#"} & set(part) for part in parts)
    )


def pattern(topic_filter: str) -> str:
    """A regular expression with a group for each wildcard."""
    parts = levels(topic_filter)
    if parts == ["#"]:
        return "((?s:.*))"
    tail = "(?:/((?s:.*)))?" if parts[-1] == "#" else ""
    return "/".join("([^/]*)" if p == "+" else re.escape(p) for p in parts if p != "#") + tail


def covers(wide: str, narrow: str) -> bool:
    """Whether every topic that matches `narrow` also matches `wide`."""
    outer, inner = levels(wide), levels(narrow)
    if outer[0] in ("+", "#") and inner[0].startswith("$"):
        return False
    if outer[-1] == "#":
        outer, inner = outer[:-1], inner[: len(outer) - 1]
    return len(outer) == len(inner) and all(
        b != "#" and a in ("+", b) for a, b in zip(outer, inner, strict=True)
    )


def widest(filters: Iterable[str]) -> list[str]:
    """Drop each filter that another covers: a broker may send a copy for every one that matches."""
    kept: list[str] = []
    for new in filters:
        if not any(covers(old, new) for old in kept):
            kept = [*(old for old in kept if not covers(new, old)), new]
    return kept
