"""Options and output that commands share."""

import json
from pathlib import Path
from typing import Annotated

import typer

ConfigOption = Annotated[
    Path | None,
    typer.Option("--config", help="The plant's configuration.", show_default="./icepoint.toml"),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print only JSON.")]


def print_json(value: object) -> None:
    # NaN is not JSON: an absent number must be None before it gets here.
    print(json.dumps(value, indent=2, allow_nan=False))
