"""Writing a report as one file, whole or not at all."""

import base64
import io
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from icepoint_services.tools.drafts import draft_of
from icepoint_services.tools.reports.document import COLOURS, Report
from icepoint_services.tools.reports.pdf import to_pdf


def write_report(report: Report, path: Path) -> None:
    content = to_pdf(report) if path.suffix.lower() == ".pdf" else to_html(report).encode()
    with draft_of(path) as draft:
        draft.write_bytes(content)


def to_html(report: Report) -> str:
    templates = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"kind": lambda block: type(block).__name__, "svg": _svg_address}
    return templates.get_template("report.html").render(report=report, COLOURS=COLOURS)


def _svg_address(figure: Figure) -> str:
    svg = io.BytesIO()
    figure.savefig(svg, format="svg")
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
