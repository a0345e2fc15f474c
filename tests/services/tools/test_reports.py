import hashlib
import html
import math
import re
import subprocess
from datetime import UTC, datetime, timedelta
from importlib.metadata import version

import GTC
import pytest
from typer.testing import CliRunner

from icepoint.errors import ConfigError, InputError
from icepoint_ingest.tables import TableOptions
from icepoint_services.cli import app
from icepoint_services.tools.bench.verifying import read_budget
from plants import PlantFolder, pt100_ohms
from servers import find_program
from support import icepoint

pytestmark = pytest.mark.xdist_group("reports")

AWKWARD = "<b>$x^$ &amp; 温"
START = datetime(2025, 3, 1, tzinfo=UTC)
MARCH = "--from", "2025-03-01", "--to", "2025-04-01"
GAP = range(240, 276)  # Hours in which TT-1 sent nothing.
RUN = [(0, 0.05), (50, 0.10), (100, 0.35), (50, 0.12)]  # Reference, and the probe's error.


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """March 2025. TT-1 ages out of Grade A by 5 mK a check, while a certificate keeps it right."""
    plant = PlantFolder(tmp_path_factory.mktemp("reports")).write(
        "sensor,area,curve,tolerance,reference\nTT-1,north,pt100,e1137-a,\n"
        f"{AWKWARD},south,pt100,e1137-a,20\nTT-3,south,ni1000,,\n",
        "sensor,valid_from,curve,r0,certificate\nTT-1,2025-01-01,cvd,100.01,OLD-1\n"
        "TT-1,2025-02-01,cvd,100.045,CERT-7\n",
    )
    log, checks = ["time,sensor,ohms"], ["sensor,time,reference_celsius,ohms,note"]
    for hour in range(31 * 24):
        time, ohms = (START + timedelta(hours=hour)).isoformat(), pt100_ohms(20 + hour % 3 / 100)
        log += [f"{time},{tag},{ohms:.5f}" for tag in ("TT-1", AWKWARD)[hour in GAP :]]
    for n in range(9):
        time = (START + timedelta(days=3.5 * n)).isoformat()
        checks.append(f"TT-1,{time},0,{pt100_ohms(0.102 + 0.005 * n):.6f},<i>bath {n}")
    for command, rows in [(["import"], log), (["check", "import"], checks)]:
        (plant.folder / "rows.csv").write_text("\n".join(rows), encoding="utf-8")
        done = invoke(*command, plant.folder / "rows.csv", "--config", plant.config)
        assert done.exit_code == 0, done.output
    return plant


def text_of(path):
    if path.suffix == ".pdf":
        text = subprocess.check_output([find_program("pdftotext"), "-layout", path, "-"], text=True)
    else:
        page = path.read_text(encoding="utf-8")
        assert set(re.findall(r'(?:src|href)="(\w*)', page)) <= {"data"}
        text = html.unescape(re.sub(r"<[^>]*>", " ", page))
    return " ".join(text.split())


@pytest.fixture(params=["html", "pdf"])
def report(request, site, tmp_path):
    """Writes a report, in each format, and returns its text."""

    def write(*arguments, status=0):
        write.path = tmp_path / f"report.{request.param}"
        done = invoke("report", *arguments, "--out", write.path, "--config", site.config)
        assert done.exit_code == status, done.output
        text = text_of(write.path)
        assert f"Icepoint {version('icepoint')}" in text
        return text

    return write


def count_plots(path):
    if path.suffix == ".pdf":
        return subprocess.check_output([find_program("pdfimages"), "-list", path]).count(b" rgb ")
    return path.read_bytes().count(b"data:image/svg+xml")


def test_a_stability_history_has_its_criteria_calibration_checks_and_gaps(report):
    text = report("stability", "TT-1", *MARCH, status=1)
    assert "ASTM E1137 stability: fail" in text
    assert "2025-03-29 00:00 UTC is outside Grade A: +0.142 K against ±0.130 K" in text
    assert "cvd r0=100.045 CERT-7" in text
    assert "OLD-1" not in text
    assert "<i>bath 8" in text
    assert "Data range 2025-03-01 00:00 to 2025-04-01 00:00 UTC" in text
    assert f"{31 * 24 - len(GAP)} good, 0 bad" in text
    assert "Gaps 1," in text
    assert "2025-03-11 00:00 2025-03-12 12:00 36 h" in text
    assert count_plots(report.path) == 2


def test_stability_is_judged_on_the_periods_own_checks(report):
    text = report("stability", "TT-1", "--to", "2025-03-10")
    assert "ASTM E1137 stability: incomplete" in text
    assert "bath 2" in text
    assert "bath 3" not in text
    assert "none of a whole hour" in text


def test_silence_up_to_today_is_a_gap_and_an_awkward_tag_stays_text(report):
    text = report("stability", AWKWARD)
    shown = AWKWARD.replace("温", "[U+6E29]") if report.path.suffix == ".pdf" else AWKWARD
    assert f"Stability history of {shown}" in text
    assert "Error in service" in text
    assert re.search(r"2025-04-01 00:00 20\d\d-\d\d-\d\d \d\d:00 \d+ days", text)


def test_a_sensor_with_nothing_on_record_says_so(report):
    text = report("stability", "TT-3")
    assert "unverified" in text
    assert "Neither ASTM E1137 nor E879" in text
    assert "No temperature is stored" in text


@pytest.mark.filterwarnings("error")
def test_the_plant_review_counts_the_period(report):
    text = report("plant", *MARCH)
    assert "2025-03-01 00:00 to 2025-04-01 00:00 UTC" in text
    assert "failed stability (1)" in text
    assert "9 on record, of 1 of the 3 sensors: 0 failed" in text
    assert f"{2 * 744 - len(GAP):,} good" in text
    assert "TT-3 744 0.0 0 0 TT-1 36 95.1 708 0" in text
    assert "CERT-7" in text
    assert count_plots(report.path) == 2


def test_an_area_and_an_empty_period(report):
    text = report("plant", "--area", "south", "--from", "2024-01-01", "--to", "2024-02-01")
    assert "TT-1" not in text
    assert "No alert was open" in text
    assert "No reading is stored" in text


@pytest.fixture
def run(tmp_path):
    rows = "".join(f"{celsius},{pt100_ohms(celsius + error):.6f}\n" for celsius, error in RUN)
    (tmp_path / "run.csv").write_text("reference_celsius,ohms\n" + rows)
    return "verification", tmp_path / "run.csv", "--curve", "pt100", "--tolerance"


def test_a_verification_has_its_points_and_budget(report, run, tmp_path):
    budget = tmp_path / "budget.csv"
    budget.write_text(
        "component,value,unit,distribution\nReference,12,mK,expanded\n"
        "Bath,0.01,K,rectangular\nReadout,0.002,ohm,rectangular\n"
    )
    text = report(*run, "e1137-a", "--budget", budget, status=1)
    uniform = GTC.type_b.uniform
    expected = math.hypot(0.012 / 2, uniform(0.01), uniform(0.002) / 0.39083)
    assert f"Expanded, U (k = 2) {2 * expected:.5f} K" in text
    assert "Points: 3 pass, 1 fail" in text
    assert re.search(r"\+0\.350 0\.300 \S+ \S+ fail", text)
    assert "Hysteresis at 50.0 °C: +0.020 K" in text
    assert hashlib.sha256(run[1].read_bytes()).hexdigest() in text
    assert count_plots(report.path) == 1


@pytest.mark.parametrize(
    ("row", "words"),
    [("normal,2,1", "divisor of 2"), ("rectangular,1.73,0.1", "sensitivity of 0.1")],
)
def test_a_budgets_own_divisor_or_sensitivity_is_not_passed_over(tmp_path, row, words):
    budget = tmp_path / "budget.csv"
    text = "Source,Value,Distribution,Divisor,Sensitivity coefficient\nBath,0.01,rectangular,√3,1\n"
    budget.write_text(f"{text}Cell,0.02,expanded,2,\n", encoding="utf-8")
    assert [each.value for each in read_budget(budget, TableOptions())] == [0.01, 0.02]
    budget.write_text(f"{text}Cell,0.02,{row}\n", encoding="utf-8")
    with pytest.raises(ConfigError, match=f"row 3.*{words}"):
        read_budget(budget, TableOptions())


def test_a_verification_needs_no_plant_and_admits_to_having_no_budget(run, tmp_path):
    icepoint("report", *run, "e1137-b", "--out", "run.pdf", cwd=tmp_path)
    text = text_of(tmp_path / "run.pdf")
    assert "The probe: pass" in text
    assert "a TUR of 4 is assumed" in text
    numbers = re.findall(r"Page (\d+) of (\d+)", text)
    assert numbers
    assert numbers == [(str(n + 1), str(len(numbers))) for n in range(len(numbers))]
    assert {path.name for path in tmp_path.iterdir()} == {"run.csv", "run.pdf"}


@pytest.mark.parametrize(
    ("arguments", "out", "words"),
    [
        (["plant"], "report.docx", "end the name with"),
        (["plant"], "absent/report.pdf", "no folder"),
        (["plant", "--area", "nort"], "report.pdf", "Did you mean 'north'"),
        (["plant", "--from", "2025-04-01", "--to", "2025-03-01"], "report.pdf", "is empty"),
        (["stability", "TT-1", "--from", "2099-01-01"], "report.pdf", "is empty"),
        (["stability", "TT1"], "report.pdf", "Did you mean 'TT-1'"),
    ],
)
def test_bad_input_is_told_why_and_writes_nothing(site, tmp_path, arguments, out, words):
    with pytest.raises(InputError, match=words):
        invoke("report", *arguments, "--out", tmp_path / out, "--config", site.config)
    assert not list(tmp_path.iterdir())
