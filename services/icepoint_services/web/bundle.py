"""plotly's own script, found without importing its Python, for which the service has no room."""

import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path


def plotly_script() -> Path:
    spec = find_spec("plotly")
    assert spec is not None
    assert spec.origin is not None
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


@cache
def plotly_style_ids() -> list[str]:
    """The script inlines its maps' styles, which our policy refuses, unless these ids are taken."""
    found = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', plotly_script().read_bytes())
    return [each.decode() for each in found]
