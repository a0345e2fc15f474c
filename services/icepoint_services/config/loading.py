"""Reading the configuration, and saying where each fault is."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from icepoint.errors import ConfigError, Fault, InputError, suggest
from icepoint_ingest.tables import read_text
from icepoint_services.config.model import Config

DEFAULT_PATH = Path("icepoint.toml")
_PREFIX = "ICEPOINT_"

Location = tuple[str | int, ...]


def load_config(path: Path | None = None) -> Config:
    """Read `path`, or ./icepoint.toml. Only that default may be absent: every key has a default."""
    if path and path.is_dir():
        path = path / DEFAULT_PATH
    if path and not path.exists():
        raise InputError(f"There is no {path}. Check --config, or make one with `icepoint init`.")
    path = path or DEFAULT_PATH
    text = _tidy(read_text(path)) if path.exists() else ""
    values = _parse(text, path)
    variables = _override(values)
    try:
        return Config.model_validate(values, context={"folder": path.parent})
    except ValidationError as error:
        raise ConfigError(_fault(each, path, text, variables) for each in error.errors()) from None


def _tidy(text: str) -> str:
    # TOML refuses the line ends of old Macs, and the end-of-file mark that DOS tools append.
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r" \(at line (\d+), column (\d+)\)", str(error))
        if place is None:
            raise ConfigError([Fault(str(path), f"This is not TOML: {error}.")]) from None
        line = text.split("\n")[int(place[1]) - 1]
        if re.search("[“”„‘’]", line):
            cure = 'Replace the curly quotes with straight ones (").'
        elif "\xa0" in line:
            cure = "Replace the no-break space with a plain one."
        elif "\\" in line:
            cure = "Write a Windows path in single quotes, or with forward slashes."
        else:
            cure = 'A line is key = "text", key = 1.5, or a [section].'
        message = f"This is not TOML: {str(error).removesuffix(place[0])}. {cure}"
        raise ConfigError([Fault(str(path), message, int(place[1]), place[2])]) from None


def _override(values: dict[str, Any]) -> dict[Location, str]:
    """Lay the environment over `values`, and return the variable behind each key so set."""
    variables: dict[Location, str] = {}
    for variable, value in os.environ.items():
        # Compose passes an unset variable as an empty one.
        if not variable.startswith(_PREFIX) or not value:
            continue
        section, nested, key = variable.removeprefix(_PREFIX).lower().partition("__")
        if nested and isinstance(table := values.setdefault(section, {}), dict):
            table[key] = value
            variables[section, key] = variable
            if section not in Config.model_fields:
                variables[section,] = variable
            if key in ("password", "token"):
                table.pop(f"{key}_file", None)
        # Kubernetes sets other ICEPOINT_ variables of its own.
        elif not nested and section in Config.model_fields:
            values[section] = value
            variables[section,] = variable
    return variables


def _fault(error: ErrorDetails, path: Path, text: str, variables: dict[Location, str]) -> Fault:
    location = error["loc"]
    if error["type"] == "extra_forbidden":
        known = _keys(location[:-1])
        hint = suggest(str(location[-1]), known) or f" The keys here are {', '.join(known)}."
        message = f"There is no such key.{hint}"
    elif error["type"] == "tuple_type" and len(location) == 1 and _keys(location):
        message = f"There can be several, so write it with two brackets: [[{location[0]}]]."
    elif error["type"] == "model_type":
        message = f"This is a section. Write [{location[0]}] on a line, and its keys below."
    elif error["type"] == "string_pattern_mismatch":
        message = "This is empty, or has a character that is not allowed here. Use a plain name."
    else:
        message = error["msg"].removeprefix("Value error, ").rstrip(".") + "."
        if error["type"] == "literal_error":
            message += suggest(str(error["input"]), re.findall("'(.+?)'", message))
    if location in variables:
        return Fault(f"the environment's {variables[location]}", message)
    key = ".".join(part for part in location if isinstance(part, str))
    return Fault(str(path), f"{key}: {message}", _line(text, location))


def _keys(location: Location) -> list[str]:
    model: Any = Config
    for part in location[:1]:
        annotation = Config.model_fields[str(part)].annotation
        model = next(iter(get_args(annotation)), annotation)
    if not issubclass(model, BaseModel):
        return []
    return [field.alias or name for name, field in model.model_fields.items()]


def _line(text: str, location: Location) -> int | None:
    """The line of a key, or else of its section. tomllib keeps no positions."""
    section: Location = ()
    repeats: dict[str, int] = {}
    found = None
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)\s*([\w-]+)", line):
            section = (header[2],)
            if header[1] == "[[":
                repeats[header[2]] = repeats.get(header[2], -1) + 1
                section += (repeats[header[2]],)
            if location[: len(section)] == section or section[:1] == location:
                found = found or number
        elif location[: len(section) + 1] == (*section, line.partition("=")[0].strip()):
            return number
    return found
