"""The manual's links lead somewhere, and its first steps work."""

import re
import shlex
import shutil

import pytest

from icepoint.alerts import SEVERITY
from icepoint_services.config import load_config
from icepoint_services.plant.loading import load_plant
from servers import publish
from support import ROOT, icepoint, shared, wait_for

pytestmark = pytest.mark.usefixtures("no_forks")

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.+)", text(page), re.M)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text(page)):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []
    assert [page for page in PAGES[2:] if f"(docs/{page.name})" not in text("README.md")] == []


def test_every_kind_of_alert_has_its_row():
    rows = re.findall(r"^\| (`.+?) \|", text("docs/alerts.md") + text("docs/operations.md"), re.M)
    assert set(SEVERITY) <= set(re.findall(r"`([\w-]+)`", " ".join(rows)))


def test_the_example_tables_load(plant):
    plant.write(*re.findall(r"```csv\n(.*?)```", text("docs/configuration.md"), re.S))
    loaded = load_plant(load_config(plant.config))
    assert (len(loaded), loaded["TT-101A"].calibrations[0].serial) == (3, "40112")


def test_the_readme_leads_to_a_first_reading(plant):
    icepoint("init", plant.folder)
    plant.env = {
        "ICEPOINT_MQTT__LISTEN": f"127.0.0.1:{plant.broker_port}",
        "ICEPOINT_WEB__LISTEN": f"127.0.0.1:{plant.port}",
    }
    words = shlex.split(re.search(r"^mosquitto_pub .*", text("README.md"), re.M)[0])
    message = words[words.index("-t") + 1], words[words.index("-m") + 1]
    plant.start()
    publish(plant.broker_port, [message])
    wait_for(lambda: plant.counts()["stored"])
    # IEC 60751 gives 109.735 ohms at 25 °C.
    assert re.search(r"TT-101 +boiler +25\.00", plant.run("status").stdout)


@pytest.mark.slow
def test_the_tutorial_leads_from_a_file_to_a_verdict_a_due_list_and_reports(plant):
    icepoint("init", plant.folder)
    shutil.copy(shared("data/machines/turbine_hourly.csv"), plant.folder)
    tutorial = text("docs/tutorial.md")
    tables = re.findall(r"```csv\n(.*?)```", tutorial, re.S)
    for name, table in zip(("sensors.csv", "groups.csv"), tables, strict=True):
        (plant.folder / name).write_text(table)
    said = {
        command: plant.run(*shlex.split(command)).stdout
        for command in re.findall(r"^\$ icepoint (.*)", tutorial, re.M)
    }
    assert "0 set aside" in said["import turbine_hourly.csv"]
    assert re.search(r"^stator .* unverified", said["status"], re.M)
    assert "would show a drift of" in said["stability stator"]
    assert len(said["due"].splitlines()) == 1 + 11
    assert re.search(r"^stator .* in-tolerance +\+0.100", said["status stator"], re.M)
    assert (plant.folder / "stator.pdf").read_bytes().startswith(b"%PDF")
    assert "gearbox_sump" in (plant.folder / "2017.html").read_text(encoding="utf-8")
