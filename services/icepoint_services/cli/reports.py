"""`report`: one self-contained HTML or PDF file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from icepoint.errors import InputError
from icepoint_services.cli import review
from icepoint_services.cli import table_options as flags
from icepoint_services.cli import thermometry as bench
from icepoint_services.cli.common import ConfigOption, open_site
from icepoint_services.cli.review import From, To, times_ms

if TYPE_CHECKING:
    from icepoint_services.tools.reports.document import Report

commands = typer.Typer()
group = typer.Typer(help="Write a report, as one HTML or PDF file.", no_args_is_help=True)
commands.add_typer(group, name="report")


def _checked(path: Path) -> Path:
    if path.suffix.lower() not in (".html", ".htm", ".pdf"):
        raise InputError(f"--out {path}: end the name with .html or .pdf.")
    if not path.parent.is_dir():
        raise InputError(f"--out {path}: there is no folder {path.parent}. Make it first.")
    return path


Out = Annotated[Path, typer.Option(help="The file to write: .html or .pdf.", callback=_checked)]


@group.command()
def stability(
    sensor: Annotated[str, typer.Argument(help="The sensor's tag.")],
    out: Out,
    start: From = None,
    to: To = None,
    config: ConfigOption = None,
) -> None:
    """A sensor's stability history: all of it, unless a period is given."""
    from icepoint_services.tools.reports.stability import stability_report

    with open_site(config, assessed=True) as site:
        report = stability_report(site, sensor, *times_ms(site, start, to))
    _write(report, out)


@group.command()
def plant(
    out: Out,
    start: From = None,
    to: To = None,
    area: Annotated[str | None, typer.Option(help="Only this area.")] = None,
    config: ConfigOption = None,
) -> None:
    """The plant's review: the last 30 days, unless a period is given."""
    from icepoint_services.tools.reports.plant import plant_report

    with open_site(config, assessed=True) as site:
        report = plant_report(site, area, *times_ms(site, start, to))
    _write(report, out)


@group.command()
def impact(
    out: Out,
    sensor: review.Failed = None,
    standard: review.Standard = None,
    at: review.At = None,
    start: From = None,
    to: To = None,
    error: review.Error = None,
    config: ConfigOption = None,
) -> None:
    """What a failed probe, or a wrong standard, puts in doubt."""
    from icepoint_services.tools.reports.impact import impact_report, standard_report

    review.check_subject(sensor, standard, at, start, to, error)
    with open_site(config, assessed=True) as site:
        at_ms, from_ms, to_ms = times_ms(site, at, start, to)
        if sensor is None:
            report = standard_report(site, standard or "", from_ms, to_ms, error)
        else:
            report = impact_report(site, sensor, at_ms)
    _write(report, out)


@group.command()
def fleet(
    out: Out,
    by: review.By = "model",
    start: From = None,
    to: To = None,
    config: ConfigOption = None,
) -> None:
    """How like probes have aged: over all the years, unless a period is given."""
    from icepoint_services.tools.reports.fleet import fleet_report

    with open_site(config, assessed=True) as site:
        report = fleet_report(site, by, *times_ms(site, start, to))
    _write(report, out)


@group.command()
def verification(
    file: Annotated[Path, typer.Argument(help="A bath run, as for `icepoint verify`.")],
    out: Out,
    curve: bench.CurveOption = None,
    tolerance: bench.ToleranceOption = None,
    budget: Annotated[Path | None, typer.Option(help="An uncertainty budget.")] = None,
    budget_sheet: Annotated[str | None, typer.Option(help="The budget's sheet.")] = None,
    uncertainty: Annotated[float | None, typer.Option(help="Or else U at k = 2, in K.")] = None,
    tur: Annotated[float, typer.Option(help="The test uncertainty ratio required.")] = 4.0,
    closure: Annotated[float | None, typer.Option(help="The reference may move so far, K.")] = None,
    reference_curve: bench.ReferenceCurveOption = None,
    lead_ohms: bench.LeadOption = 0.0,
    sensor: bench.SensorOption = None,
    sheet: flags.SheetOption = None,
    column: flags.ColumnOption = None,
    decimal: flags.DecimalOption = None,
    encoding: flags.EncodingOption = None,
    config: ConfigOption = None,
) -> None:
    """An ASTM E2593 verification, with its budget. The options are those of `verify`."""
    from icepoint_services.plant.curve_files import typed_curve
    from icepoint_services.tools.bench import subject, verifying
    from icepoint_services.tools.reports.verification import verification_report

    options = flags.table_options(decimal=decimal, encoding=encoding, sheet=sheet, column=column)
    listed = subject.listed_sensor(config, sensor, required=curve is None)
    reference = typed_curve(reference_curve, config) if reference_curve else None
    stated = verifying.choose_budget(budget, options, budget_sheet, uncertainty)
    judged = subject.judged_by(listed, curve, tolerance, config)
    run = verifying.Run(stated, tur, closure, sensor, reference, lead_ohms)
    result = verifying.verify_file(
        file, *judged, options, run, subject.lead_notes(listed, lead_ohms)
    )
    _write(verification_report(result, file, run), out)


def _write(report: "Report", out: Path) -> None:
    from icepoint_services.tools.reports.writing import write_report

    write_report(report, out)
    print(f"Wrote {out}." + " Its verdict is fail." * report.failed)
    raise typer.Exit(int(report.failed))
