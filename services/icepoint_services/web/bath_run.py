"""The verification report of a bath run that was sent to the page, for a report's process."""

import re
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from icepoint.verification import DEFAULT_TUR
from icepoint_services.plant.site import Site
from icepoint_services.tools.bench import subject, verifying
from icepoint_services.tools.reports.document import Report
from icepoint_services.tools.reports.verification import verification_report


def bath_run_report(
    site: Site,
    tag: str,
    name: str,
    content: bytes,
    uncertainty_kelvin: float | None,
    lead_ohms: float,
) -> Report:
    sensor, options = site.plant.sensor(tag), site.config.files.table_options()
    budget = verifying.choose_budget(None, options, None, uncertainty_kelvin)
    run = verifying.Run(budget, DEFAULT_TUR, None, tag, None, lead_ohms)
    judged = subject.judged_by(sensor, None, None, None)
    notes = subject.lead_notes(sensor, lead_ohms)
    # From inside the folder, so that a fault names the file as its sender knows it.
    file = Path(re.sub(r"[^\w. -]", "_", name).strip(". ") or "run.csv")
    with TemporaryDirectory() as folder, chdir(folder):
        file.write_bytes(content)
        result = verifying.verify_file(file, *judged, options, run, notes)
        return verification_report(result, file, run)
