"""Every kind of page in headless Chromium: light and dark, on a desk and on a phone."""

import re

import pytest

from gridrisk import Study
from gridrisk.pipeline.study.file import study_text
from tests.flows.commands import follow, gridrisk, serving
from tests.pipeline.report.folders import AWKWARD, STUDIES, awkward_case, study_of

pytestmark = pytest.mark.system

# Parts that stick out of their card or tile, apart from those that scroll, and ticks that run into each other.
FAULTS = """() => {
  const box = e => e.getBoundingClientRect(), faults = [];
  if (document.documentElement.scrollWidth > innerWidth) faults.push("the page scrolls sideways");
  for (const card of document.querySelectorAll("figure, .tiles > div"))
    for (const e of card.querySelectorAll(":not(.scroll *, svg *)"))
      if (box(e).width && (box(e).left < box(card).left || box(e).right > box(card).right)) faults.push(e.outerHTML);
  for (const e of document.querySelectorAll(".tick + .tick"))
    if (box(e).left < box(e.previousElementSibling).right) faults.push(e.outerHTML);
  return faults;
}"""
HEADERS_AND_MARKUP = """table => [
  [...table.querySelectorAll("th")].map(e => e.textContent),
  [...table.querySelectorAll("img, a, em, code")].map(e => e.outerHTML),
]"""


def brightness(page, part):
    colour = page.evaluate(f"getComputedStyle(document.body).{part}")
    return sum(map(int, re.findall(r"\d+", colour)[:3])) / 765


def look_at(page, folder):
    url, requests, complaints = (folder / "report.html").as_uri(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(url)
    for scheme, width, sign in (("light", 1280, 1), ("dark", 360, -1)):
        page.emulate_media(color_scheme=scheme)
        page.set_viewport_size({"width": width, "height": 800})
        assert sign * (brightness(page, "backgroundColor") - brightness(page, "color")) > 0.7
        assert page.evaluate(FAULTS) == []
    assert (requests, complaints) == ([url], [])
    for title in page.locator("figure:has(.plot) .axis").all_inner_texts():
        assert re.search(r"\(.+\)|^(Probability|States|Years?|Month|Week|Day)\b", title), "an axis has no unit"


@pytest.mark.parametrize("kind", STUDIES)
def test_a_run(page, folder_of, kind):
    look_at(page, folder_of(kind))


def test_a_sweep(page, run):
    look_at(page, run(study_of("ties"), {"load.scale": [0.9, 1, 1.1], "sharing": ["share", "local-first"]}))


def test_a_comparison(page, command, folder_of, tmp_path):
    assert command("compare", folder_of("monte-carlo"), folder_of("sequential"), "--out", "both")[0] == 0
    look_at(page, tmp_path / "both")


@pytest.mark.parametrize("method", ["contingency-list", "probabilistic-flow", "decomposition"])
def test_awkward_names_in_the_page(page, run, tmp_path, method):
    names = [*AWKWARD[8:11], "a name that goes on " * 8 + "W" * 60]
    network = "transport" if method == "decomposition" else "dc"
    look_at(page, run(Study(case=awkward_case(tmp_path / "case", names), method=method, network=network)))
    assert page.locator("script, img").count() == 0
    assert all(name in page.locator("main").text_content() for name in names)


def test_awkward_names_in_a_prefect_artifact(page, tmp_path):
    case, study = awkward_case(tmp_path / "case", AWKWARD), tmp_path / "study.toml"
    study.write_text(study_text(Study(case=case, method="contingency-list")), encoding="utf-8")
    keys = [f"branches.rating_mw.{name} l" for name in AWKWARD[:-1] if "=" not in name]
    with serving(study, cwd=tmp_path) as ui:
        vary = [part for key in keys for part in ("--vary", f"{key}=5")]
        assert gridrisk("sweep", study, *vary, "--workers", 1, cwd=tmp_path).returncode == 0
        page.goto(f"{ui.root}/v2/artifacts/key/gridrisk-indices")
        follow(page.locator("a[href*='/artifacts/artifact/']").first)
        # The UI draws the table afresh as the rest of its page arrives, and between times there is none: read it once.
        headers, markup = page.get_by_role("table").evaluate(HEADERS_AND_MARKUP)
        assert (headers[: len(keys)], markup) == (keys, [])
