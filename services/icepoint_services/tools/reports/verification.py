"""An ASTM E2593 verification, with its budget."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from icepoint.uncertainty import COVERAGE_FACTOR, DIVISORS, combined_kelvin
from icepoint.verification import Verification
from icepoint_services.tools.bench.verifying import Run
from icepoint_services.tools.reports import plots
from icepoint_services.tools.reports.document import (
    Block,
    Columns,
    Facts,
    Plot,
    Report,
    Text,
    Verdict,
    figure,
    figures,
    table,
)


def verification_report(result: Verification, file: Path, run: Run) -> Report:
    closure, reference, lead_ohms = run.closure_kelvin, run.reference_curve, run.lead_ohms
    probes = [probe for probe in result.probe_verdicts if probe]
    references = [point.reference_celsius for point in result.points]
    facts = {
        "Nominal curve": result.curve.text,
        "Tolerance": str(result.tolerance),
        "Required TUR": f"{result.required_tur:g}",
        "Closure limit": f"{closure:g} K" if closure else "the tolerance over the required TUR",
        "Reference": reference.text if reference else "as given in the file, in degrees",
        "Leads": f"{lead_ohms:g} Ω was subtracted" if lead_ohms else "nothing was subtracted",
        "Data range": f"{figure(min(references), 'z.3f')} to {figure(max(references), 'z.3f')} °C",
        "Samples": f"{sum(point.samples for point in result.points):,}",
        "File": file.name,
        "Its SHA-256": hashlib.sha256(file.read_bytes()).hexdigest(),
    }
    criteria = (
        "A point passes if its error is inside the tolerance. Where the tolerance is under "
        f"{result.required_tur:g} times the expanded uncertainty U, a point within U of the limit "
        "is indeterminate. A point is void if the reference moved too far while it was measured."
    )
    caption = "The probe less the reference at each point. Bars are U, where there is a budget."
    sections: dict[str, list[Block]] = {
        "Verdict": [*_verdicts(result), Text(criteria, quiet=True)],
        "Probe and data": [Facts(facts)],
        "Points": [Plot(plots.verification(result), caption), *_points(result)],
        "Uncertainty budget": _budget(result) if result.budget else [Text("None was given.")],
        "Notes and gaps": list(map(Text, _notes(result))),
    }
    title = f"Verification of {probes[0]}" if len(probes) == 1 else "Verification"
    return Report(title, "By ASTM E2593", sections, failed=result.verdict == "fail")


def _verdicts(result: Verification) -> Iterator[Verdict]:
    for probe, verdict in result.probe_verdicts.items():
        counts = Counter(point.verdict for point in result.points if point.probe == probe)
        tally = ", ".join(f"{count} {word}" for word, count in counts.items())
        reason = f"Points: {tally}. Tolerance {result.tolerance}, on the curve {result.curve}."
        yield Verdict(probe or "The probe", verdict, reason)


def _points(result: Verification) -> list[Block]:
    def column(name: str, spec: str) -> list[str]:
        return figures((getattr(point, name) for point in result.points), spec)

    several = len(result.probe_verdicts) > 1
    columns: Columns = {
        "Probe": [point.probe * several for point in result.points],
        "Reference, °C": column("reference_celsius", "z.3f"),
        "Ω": column("ohms", ".4f"),
        "n": column("samples", "d"),
        "s/√n, K": column("standard_error_kelvin", ".4f"),
        "Closure, K": column("closure_kelvin", "+z.4f"),
        "Error, K": column("error_kelvin", "+z.3f"),
        "Limit, K": column("tolerance_kelvin", ".3f"),
        "U, K": column("uncertainty_kelvin", ".4f"),
        "TUR": column("tur", ".1f"),
        "Verdict": [point.verdict for point in result.points],
    }
    return table(columns, words=("Probe", "Verdict"))


def _budget(result: Verification) -> list[Block]:
    budget = result.budget
    celsius = result.curve.nearest_celsius(result.points[0].reference_celsius)
    slope = result.curve.ohms_per_kelvin(celsius)
    standard, combined = (
        [each.standard_kelvin(slope) for each in budget],
        combined_kelvin(budget, slope),
    )
    columns: Columns = {
        "Component": [each.name for each in budget],
        "Value": [f"{each.value:g} {'Ω' if each.unit == 'ohms' else 'K'}" for each in budget],
        "Distribution": [each.distribution for each in budget],
        "Divisor": figures((DIVISORS[each.distribution] for each in budget), ".3f"),
        "Standard uncertainty, K": figures(standard, ".5f"),
        "Share of variance, %": figures((100 * (each / combined) ** 2 for each in standard), ".1f"),
    }
    totals = {
        "Combined, u": f"{combined:.5f} K",
        f"Expanded, U (k = {COVERAGE_FACTOR:g})": f"{COVERAGE_FACTOR * combined:.5f} K",
    }
    note = (
        f"This is the budget at {figure(celsius, 'z.0f')} °C. Each point's U takes the probe's "
        "sensitivity at its own temperature, and adds its own s/√n."
    )
    return [
        *table(columns, words=("Component", "Distribution")),
        Facts(totals),
        Text(note, quiet=True),
    ]


def _notes(result: Verification) -> Iterator[str]:
    for point in result.points:
        if point.reason:
            yield f"{point.probe} At {figure(point.reference_celsius, 'z.3f')} °C: {point.reason}"
    for each in result.hysteresis:
        change = figure(each.change_kelvin, "+z.3f")
        yield f"{each.probe} Hysteresis at {figure(each.celsius, 'z.1f')} °C: {change} K."
    yield from result.notes
