"""In Chromium, at a phone's width, on a plant with accounts."""

import io
import time
from contextlib import nullcontext
from unittest import mock

import pytest
from playwright.sync_api import expect

from icepoint.times import DAY_MS, HOUR_MS, format_time
from plants import pt100_ohms
from services.accidents import QuickPlant

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("web-accounts")]

PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
PASSWORD = "a long password"
SENSORS = """\
sensor,description,curve,tolerance,high,check_every,input,span_low,span_high
CR-1,Cold room,pt100,e1137-a,8,30d,,,
TT-2,Hot loop,pt100,e1137-b,,,milliamp,0,150
"""


@pytest.fixture(scope="module")
def cold_room(tmp_path_factory):
    """It passed a check 40 days ago. Since then it has read 5 °C, but 7.7 °C for three hours."""
    plant = QuickPlant(tmp_path_factory.mktemp("cold-room")).write(SENSORS)
    start_ms = (int(time.time() * 1000) // DAY_MS - 40) * DAY_MS
    for celsius in (0, 10):
        measured = "--reference", celsius, "--ohms", pt100_ohms(celsius)
        plant.run("check", "add", "CR-1", *measured, "--time", format_time(start_ms))
    celsius = [(7.7 if 900 <= n < 903 else 5) + 0.01 * (n % 3) for n in range(40 * 24)]
    plant.take("log.csv", [(start_ms + n * HOUR_MS, "CR-1", c) for n, c in enumerate(celsius)])
    for name, role in (("Maria", "technician"), ("Vic", "viewer")):
        with mock.patch("sys.stdin", io.StringIO(PASSWORD)):
            plant.run("user", "add", name, "--role", role)
    with plant:
        yield plant


@pytest.fixture
def enter(visit, cold_room):
    def log_in(name, path="/", password=PASSWORD):
        page = visit(cold_room, path, allowed="status of 40", **PHONE)
        page.get_by_label("Name").fill(name)
        page.get_by_label("Password").fill(password)
        # Until it has loaded, the next page's scripts may not have run. A refusal loads none.
        with page.expect_event("load") if password == PASSWORD else nullcontext():
            page.get_by_role("button", name="Log in").click()
        return page

    return log_in


def test_a_technician_goes_from_the_due_list_to_an_impact_report(enter, cold_room):
    page = enter("maria", password="a slip")
    expect(page.locator(".fault")).to_have_text("The name or the password is wrong.")
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    page.get_by_role("link", name="Due").click()
    first = page.get_by_role("listitem").first
    expect(first).to_contain_text("CR-1")
    first.get_by_role("link", name="Record the check").click()

    page.get_by_label("Reference, °C").fill("8")
    page.get_by_label("Uncertainty").fill("0.02")
    page.get_by_label("Standard").fill("SPRT-7")
    page.get_by_label("Ohms").fill(f"{pt100_ohms(7.5):.5f}")
    page.get_by_role("button", name="Record the check").click()
    expect(page.locator("#recorded")).to_contain_text("off by −0.500 K at 8 °C")
    check = cold_room.json("check", "list", "CR-1")[-1]
    said = check["verdict"], check["who"], check["standard"], check["as"]
    assert said == ("fail", "Maria", "SPRT-7", "found")

    page.locator("#recorded").get_by_role("link", name="See what it puts in doubt").click()
    # An error of −0.5 K puts each reading from 7.5 to 8.0 °C in doubt.
    expect(page.locator("#finding")).to_contain_text("In doubt, at worst3 h")
    expect(page.locator("#suspect-legend")).to_contain_text("High limit")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    with page.expect_download() as download:
        page.get_by_role("link", name="Impact report, PDF").click()
    assert download.value.suggested_filename == "CR-1-impact.pdf"
    assert download.value.path().read_bytes().startswith(b"%PDF")

    page.get_by_role("link", name="Alerts").click()
    page.get_by_role("link", name="See what it puts in doubt").click()
    expect(page.locator("#finding")).to_contain_text("In doubt, at worst3 h")
    page.get_by_role("button", name="Log out").click()
    expect(page.get_by_label("Password")).to_be_visible()
    assert page.request.get("/api/v1/sensors").status == 401


def test_a_control_is_disabled_until_its_script_has_run(enter):
    page, held = enter("maria", "/due"), []
    page.route("**/static/common.js", lambda route: held.append(route))  # Every script needs it.
    # These are hidden, or only fields, or in forms that the browser sends by itself.
    free = "dialog *, #check select, form[action=review] *, form[action=impact] *"
    usable = page.locator(f":is(button, select, [type=checkbox]):enabled:not({free})")
    for path in ("/due", "/check", "/review", "/sensor?sensor=CR-1"):
        page.goto(path, wait_until="commit")
        expect(page.locator("footer")).to_be_visible()
        expect(usable).to_have_count(0)
        while not held:
            page.wait_for_timeout(20)
        held.pop().continue_()
        expect(page.locator(":disabled:not([hidden], [hidden] *)")).to_have_count(0)


def test_a_loop_is_checked_as_left_by_its_current_and_may_be_indeterminate(enter, cold_room):
    page = enter("maria", "/check")
    page.get_by_label("Sensor").fill("TT-2")
    page.get_by_label("The loop shows").fill("12")
    page.locator("#read-in select").select_option("mA")
    page.get_by_label("Reference, °C").fill("74.5")
    page.get_by_label("Uncertainty").fill("0.3")
    page.get_by_label("Before or after").select_option("left")
    page.get_by_role("button", name="Record the check").click()
    # 12 mA of 0 to 150 °C is 75 °C, and Grade B allows 0.563 K there.
    expect(page.locator("#recorded .mark.warning")).to_have_text("Indeterminate")
    expect(page.locator("#recorded")).to_contain_text("as left: TT-2 is off by +0.500 K")


def test_a_viewer_is_offered_no_write_and_is_refused_one(enter):
    page = enter("vic", "/due")
    expect(page.locator(".account")).to_contain_text("Vic (viewer)")
    for path in ("/due", "/alerts", "/sensor?sensor=CR-1", "/check"):
        page.goto(path)
        expect(page.locator("[data-dialog], a[href^=check], #check")).to_have_count(0)
    expect(page.locator("main")).to_contain_text("Vic is a viewer")
    post = "import('./static/common.js').then(m => m.post('api/v1/checks', {})).catch(String)"
    assert "Vic is a viewer" in page.evaluate(post)


def test_a_login_that_ends_says_so_and_keeps_what_was_typed(enter):
    page = enter("maria", "/check")
    page.get_by_label("Reference, °C").fill("8")
    page.context.clear_cookies()
    expect(page.get_by_text("Your login has ended")).to_be_visible()
    expect(page.get_by_label("Reference, °C")).to_have_value("8")


def test_a_bath_run_comes_back_as_a_report_or_with_its_fault(enter):
    page = enter("maria", "/sensor?sensor=CR-1")
    page.get_by_role("button", name="Verify it").click()

    def send(text):
        file = {"name": "run 1.csv", "mimeType": "text/csv", "buffer": text.encode()}
        page.get_by_label("The run").set_input_files(file)
        page.get_by_role("button", name="Verify", exact=True).click()

    send("reference,ohms\n0,a lot\n")
    expect(page.locator("#verify .fault")).to_contain_text("run 1.csv")
    with page.expect_download() as download:
        send("reference,ohms\n" + "".join(f"{c},{pt100_ohms(c):.4f}\n" for c in (0, 50, 0) * 500))
    assert download.value.path().read_bytes().startswith(b"%PDF")
