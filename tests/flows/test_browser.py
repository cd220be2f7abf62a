"""The Prefect UI in headless Chromium."""

import re
import warnings

import pytest
from playwright.sync_api import expect

import gridrisk
from tests.flows.commands import follow, serving, write_study

pytestmark = pytest.mark.system


def press_submit(page, load_scale):
    """Now and then a press creates no run, and a user would press again. A run made twice would show as a folder."""
    answers = []

    def note(response):
        if response.request.method == "POST" and response.url.endswith(("/validate", "/create_flow_run")):
            answers.append((response.url.rpartition("/")[2], response.status))

    page.on("response", note)
    for _ in range(3):
        page.get_by_role("spinbutton", name="Scale (Optional)", exact=True).fill(str(load_scale))
        page.get_by_role("button", name="Submit").click()
        for _ in range(60):
            page.wait_for_timeout(500)
            if any(name == "create_flow_run" and status < 300 for name, status in answers):
                return
        warnings.warn(f"Submit created no run; the server answered {answers}", stacklevel=1)
    pytest.fail(f"Submit created no run; the page says {page.locator('body').inner_text()}")


def submit(ui, page, load_scale):
    """Change one value in the form, start the run, and watch it finish. Gives the folder that the UI names."""
    before = ui.output
    press_submit(page, load_scale)
    ui.until(lambda: ui.output != before)  # it prints a line when a run ends
    page.goto(f"{ui.root}/v2/deployments")
    follow(page.get_by_role("link", name="study", exact=True))
    follow(page.get_by_role("tabpanel").locator("a[href*='/runs/flow-run/']").first)  # the newest
    page.get_by_role("tab", name="Job Variables").wait_for()
    page.get_by_text("Completed", exact=True).first.wait_for()
    page.get_by_role("tab", name="Details").click()
    return page.get_by_text(re.compile("^Results are in ")).first.inner_text().strip().removeprefix("Results are in ")


def test_a_run_from_the_form_and_a_rerun_with_one_value_changed(page, tmp_path):
    folder = tmp_path / "<b>my *studies* | [1]"
    folder.mkdir()
    with serving(write_study(folder, method="convolution"), cwd=folder) as ui:
        page.goto(f"{ui.root}/v2/deployments")
        follow(page.get_by_role("link", name="study", exact=True))
        page.get_by_role("button", name="Run", exact=True).click()
        page.get_by_role("menuitem", name="Custom run").click()
        page.get_by_text("Multiplies every load.").wait_for()
        first = gridrisk.read_result(submit(ui, page, 1.02))

        run_page = page.url
        page.get_by_role("tab", name="Task Runs").click()
        page.get_by_role("link", name="write results").wait_for()
        page.get_by_role("tab", name="Artifacts").click()
        follow(page.get_by_role("link", name=re.compile("gridrisk-indices")))
        page.get_by_role("cell", name=f"{first.index('lolh'):.4g}", exact=True).wait_for()
        page.get_by_test_id("markdown-display").get_by_text(f"Results are in {first.folder}", exact=True).wait_for()

        page.goto(run_page)
        page.get_by_role("button", name="Open menu").first.click()
        page.get_by_role("menuitem", name="Copy to new run").click()
        scale = page.get_by_role("spinbutton", name="Scale (Optional)", exact=True)
        expect(scale).to_have_value("1.02", timeout=90_000)
        second = gridrisk.read_result(submit(ui, page, 1.05))

    assert sorted(map(str, (folder / "runs").iterdir())) == sorted([first.folder, second.folder])
    studies = [gridrisk.read_study(f"{result.folder}/study.toml") for result in (first, second)]
    assert [study.load.scale for study in studies] == [1.02, 1.05]
    assert studies[0].model_dump(exclude={"load"}) == studies[1].model_dump(exclude={"load"})
    assert float(first.index("eens")) < float(second.index("eens"))
