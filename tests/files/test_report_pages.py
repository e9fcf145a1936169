"""The reports in a real browser."""

import re
import shutil

import pandas as pd
import pytest
from scipy.special import ndtr

import ipbounds as ip
from ipbounds.files.ranking import Assessed
from ipbounds.files.reports.inventory import write_inventory_report
from ipbounds.studies.assessment.answers import RESULT_COLUMNS

playwright = pytest.importorskip("playwright.sync_api", reason="playwright, of the test extra, is not installed")
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no Chromium on PATH")

# Playwright adds --no-sandbox itself.
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
HOSTILE = [
    "<script>",
    "</script><script>document.title = 'run'</script>",
    "<!--<script>",
    "<img src=x onerror=alert(1)>",
    "\"'><b>&amp; {{ 7*7 }} $x^2$ 橋",
]
PROBLEM = ip.Problem({"R": ip.Normal(6, 1), "Q": [2, 3]}, {"g": "R - Q"}, target_beta=3)


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """Opens a report, and fails the test on any script error, dialog or request for something else."""
    faults, pages = [], []

    def open_page(path, **options):
        page = browser.new_page(**options)
        pages.append(page)
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda event: faults.append(event))
        page.on("console", lambda event: faults.append(event))
        page.on("dialog", lambda dialog: (faults.append(dialog), dialog.dismiss()))
        page.on("request", lambda request: request.url == path.as_uri() or faults.append(request))
        page.goto(path.as_uri())
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []


@pytest.fixture(scope="module")
def inventory(tmp_path_factory):
    """120 piers, whose lower beta is their number over 20, and one bad row."""
    names, means = [f"Pier {number}" for number in range(120)], [3 + number / 20 for number in range(120)]
    table = pd.DataFrame({"name": [*names, "Lost"], "R.mean": [*means, "?"], "owner": ["city", "state"] * 60 + ["?"]})
    path = tmp_path_factory.mktemp("inventory") / "report.html"
    ip.write_report(ip.assess(PROBLEM, table[::-1]), path, problem=PROBLEM)
    return path


def names(page):
    return page.locator("#table td.name").all_text_contents()


def sort_by(page, heading):
    page.locator("#table thead button", has_text=heading).click()


def test_sorting_and_paging(visit, inventory):
    page = visit(inventory)
    assert names(page) == [f"Pier {number}" for number in range(50)]
    page.click("#next")
    assert names(page)[0] == "Pier 50"
    sort_by(page, "Pf upper")
    assert names(page)[:2] == ["Pier 119", "Pier 118"]
    sort_by(page, "Pf upper")
    assert names(page)[0] == "Pier 0"
    page.fill("#page", "99")
    page.press("#page", "Enter")
    assert names(page)[-1] == "Lost"
    assert page.is_disabled("#next")
    sort_by(page, "name")
    assert names(page)[:4] == ["Lost", "Pier 0", "Pier 1", "Pier 2"]


def test_filtering_and_details(visit, inventory):
    page = visit(inventory)
    page.select_option("[name=verdict]", label="error (1)")
    assert names(page) == ["Lost"]
    page.click("#table td.name button")
    assert "column 'R.mean'" in page.inner_text(".details")
    page.click("#clear")
    page.fill("[name=search]", "STATE 117")
    assert names(page) == ["Pier 117"]
    page.fill("[name=search]", "nowhere")
    assert page.inner_text("#status") == "There is no structure with the text “nowhere”."


def test_paper_gets_all_the_filtered_rows(visit, inventory):
    page = visit(inventory)
    page.fill("[name=search]", "city")
    page.evaluate("addEventListener('beforeprint', () => window.printed = document.querySelectorAll('td.name').length)")
    assert page.pdf().startswith(b"%PDF")
    assert page.evaluate("window.printed") == 60
    assert len(names(page)) == 50
    page.emulate_media(media="print")
    assert not page.is_visible("#controls")


def test_without_scripts_and_on_a_phone(visit, inventory):
    page = visit(inventory, java_script_enabled=False, viewport={"width": 360, "height": 700})
    assert page.locator("#table tbody tr").count() == 100
    assert "100 worst of 121" in page.inner_text("#status")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_hostile_names_in_an_inventory_stay_text(visit, tmp_path):
    problem = PROBLEM.replace(title=HOSTILE[1], modes={HOSTILE[3]: "R - Q", "b": "R"})
    table = pd.DataFrame(
        {HOSTILE[4]: [*HOSTILE, "bad"], "R.mean": [1, 2, 3, 4, 5.5, HOSTILE[1]], HOSTILE[2]: HOSTILE[3]}
    )
    ip.write_report(ip.assess(problem, table), tmp_path / "report.html", problem=problem)
    page = visit(tmp_path / "report.html")
    assert names(page) == [*HOSTILE, "bad"]
    page.locator("#table td.name button").first.click()
    assert HOSTILE[3] in page.inner_text(".details")
    assert page.title() == page.inner_text("h1") == HOSTILE[1]
    assert HOSTILE[0] in page.locator("svg text").all_text_contents()
    assert page.locator("img, b").count() == 0
    assert page.locator("script:not(.rows)").count() == 1


def test_hostile_text_in_a_problem_stays_text(visit, cli, tmp_path):
    file = tmp_path / "problem.toml"
    modes = "".join(f"'{name}' = 'R - {at}'\n" for at, name in enumerate(HOSTILE[2:4]))
    file.write_text(f"title = '<script>'\n# </pre><b>\n[variables]\nR = {{ mean = 6, std = 1 }}\n[modes]\n{modes}")
    assert cli("system", file, "--report", tmp_path / "report.html").exit_code == 0
    page = visit(tmp_path / "report.html", viewport={"width": 360, "height": 700})
    assert page.inner_text("h1") == "<script>"
    assert {*HOSTILE[2:4]} <= {*page.locator("svg text").all_text_contents()}
    assert page.locator("script, img, b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_hundred_thousand_rows(visit, tmp_path):
    size = 100_000
    betas = [(7919 * number % size) / 100 for number in range(size)]  # Every hundredth, shuffled.
    rows = (
        [f"B{number}", 0.0, pf, beta, beta + 1, "sharp", "meets" if beta >= 3 else "fails", "g", "Q", ""]
        for number, (beta, pf) in enumerate(zip(betas, ndtr([-beta for beta in betas]).tolist(), strict=True))
    )
    write_inventory_report(tmp_path / "report.html", PROBLEM, Assessed(["id", *RESULT_COLUMNS], rows, {}, {}, 3.0))
    assert (tmp_path / "report.html").stat().st_size < 15e6
    page = visit(tmp_path / "report.html")
    assert page.inner_text("#status") == "1 to 50 of 100,000, worst first."
    assert page.locator("*").count() < 3000
    sort_by(page, "β lower")
    sort_by(page, "β lower")
    assert names(page)[0] == f"B{betas.index(max(betas))}"
    page.select_option("[name=verdict]", index=1)
    assert re.match("1 to 50 of 300 with verdict “fails”", page.inner_text("#status"))
    page.click("#clear")
    page.fill("[name=search]", "b99999")
    assert names(page) == ["B99999"]
