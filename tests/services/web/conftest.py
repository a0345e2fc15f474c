import csv
import io
import time
from types import SimpleNamespace

import httpx
import pytest
from argon2 import PasswordHasher
from playwright.sync_api import expect, sync_playwright

from icepoint_services.config import load_config
from icepoint_services.plant.changes import PlantWatcher
from icepoint_services.plant.loading import load_plant
from icepoint_services.tools import accounts
from icepoint_services.web.app import create_app
from plants import PlantFolder, pt100_ohms
from servers import find_program

QUIET = "background-networking component-update sync quic gpu"
# Chromium would start two more processes for each test: for its own toolbar, and as a spare.
UNUSED_FEATURES = """WebUIOmniboxPopup WebUIOmniboxAimPopup WebUIOmniboxFullPopup InitialWebUI
    WebUIReloadButton SpareRendererForSitePerProcess"""
# Our list takes the place of playwright's, so it repeats those that steady it or keep it at home.
UNUSED_FEATURES += """ AvoidUnnecessaryBeforeUnloadCheckSync DestroyProfileOnBrowserClose
    PaintHolding HttpsUpgrades HttpsFirstBalancedModeAutoEnable LensOverlay MediaRouter
    OptimizationHints NetworkTimeServiceQuerying AimEnabled PreconnectToSearch"""
DAY_MS = 86_400_000


@pytest.fixture(scope="module")
def browser():
    flags = ["--no-first-run", *(f"--disable-{each}" for each in QUIET.split())]
    flags.append(f"--disable-features={','.join(UNUSED_FEATURES.split())}")
    flags.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    expect.set_options(timeout=60_000)  # Only to end a hang.
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=find_program("chromium"), args=flags)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """Opens a page, and afterwards fails if it logged an error or asked another origin."""
    contexts, faults = [], []

    def open_page(server, path="/", *, allowed=None, **options):
        contexts.append(browser.new_context(base_url=server.url, **options))
        page = contexts[-1].new_page()
        page.set_default_timeout(60_000)

        def logged(message):
            if message.type == "error" and not (allowed and allowed in message.text):
                faults.append(message.text)

        page.on("console", logged)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on(
            "request",
            lambda r: (
                r.url.removeprefix("blob:").startswith(f"{server.url}/") or faults.append(r.url)
            ),
        )
        page.goto(path)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []


class Lab(PlantFolder):
    """A small plant behind a password, with awkward names and a history that we know exactly."""

    PASSWORD = "gläcier: 0.01"
    AWKWARD = """=<b>a/../b</b> "50%" it's &amp; #1?"""
    DESCRIPTION = "<img src=x><script>document.title='ran'</script>"
    # TT-1 has a reading a minute at 20 °C for two days, but for these minutes.
    MINUTES, SPIKE, OPEN, GAP = 2880, 100, range(600, 720), range(1200, 1500)

    def fill(self):
        rows = io.StringIO()
        csv.writer(rows).writerows(
            [
                ("sensor", "area", "description", "curve", "tolerance", "group", "high"),
                ("TT-1", "north", "Inlet", "pt100", "e1137-a", "", ""),
                ("TT-2", "north", "Outlet", "pt100", "e1137-a", "pair", ""),
                (self.AWKWARD, "<i>south", self.DESCRIPTION, "pt100", "e1137-a", "pair", ""),
                *((f"X-{n:03}", "yard", "Spare", "pt100", "e1137-b", "", "") for n in range(150)),
            ]
        )
        self.write(rows.getvalue(), web={"hosts": ["icepoint.test"]})
        self.env["ICEPOINT_WEB__PASSWORD"] = self.PASSWORD
        self.first_ms = (int(time.time() * 1000) // DAY_MS - 3) * DAY_MS
        log = [("time", "sensor", "ohms")]
        for minute in range(self.MINUTES):
            time_ms, wobble = self.at(minute), 0.001 * (minute % 3)
            ohms = 1e6 if minute in self.OPEN else pt100_ohms(80 if minute == self.SPIKE else 20)
            log += [(time_ms, "TT-1", f"{ohms:.6f}")] * (minute not in self.GAP)
            log += [(time_ms, tag, f"{110 + wobble:.3f}") for tag in ("TT-2", f"'{self.AWKWARD}")]
        with (self.folder / "log.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(log)
        self.run("import", "log.csv")
        self.http = httpx.Client(
            base_url=self.url, auth=("", self.PASSWORD), trust_env=False, timeout=60
        )
        return self

    def at(self, minute):
        return self.first_ms + minute * 60_000

    def get(self, route, **parameters):
        answer = self.http.get(f"/api/v1/{route}", params=parameters)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def post(self, route, status=200, **body):
        answer = self.http.post(f"/api/v1/{route}", json=body)
        assert answer.status_code == status, answer.text
        return answer.json()


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("lab")).fill() as plant, plant.http:
        yield plant


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
def enrol(quick, monkeypatch):
    """Runs `user add`, with hashes so cheap that a test can afford many."""
    monkeypatch.setattr(accounts, "_HASHER", PasswordHasher(1, 8, 1))

    def add(name, role, password="a long password", *flags, status=0):
        monkeypatch.setattr("sys.stdin", io.StringIO(f"{password}\n"))
        return quick.run("user", "add", name, "--role", role, *flags, status=status)

    return add


@pytest.fixture
def serve(quick):
    """The application of `quick`, in this process and with no socket. Gives its clients."""

    def start():
        config = load_config(quick.config)
        vitals = SimpleNamespace(problems=list)
        app = create_app(config, PlantWatcher(config, load_plant(config)), vitals)

        def client(address="127.0.0.1", **options):
            transport = httpx.ASGITransport(app, client=(address, 1))
            return httpx.AsyncClient(transport=transport, base_url="http://localhost", **options)

        return client

    return start
