"""The picture, and the page in a headless Chromium."""

import itertools
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import jaxmcf
from problems import linear

BROWSER = os.environ.get("JAXMCF_CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
MARKUP = "</script><img src=x onerror=alert(1)><b>@DATA@"
POINTS = {"zone": (-1.0, 0.0), "a": (0.0, 0.0), MARKUP: (10.0, 0.0), "c": (5.0, 5.0)}
ARCS = [("zone", "a", 0, 99), ("a", MARKUP, 1, 4), ("a", "c", 1, 50), ("c", MARKUP, 1, 50)]
TOWN = linear(
    ARCS,
    [("zone", MARKUP, 10)],
    ids=["gate", MARKUP, "Up", 7],
    coordinates=POINTS,
    no_through=["zone"],
    counts={7: 5},
)


def texts(figure):
    return [text.get_text() for axes in figure.axes for text in (*axes.texts, axes.title)]


def test_the_picture_lists_ids_loads_and_units_and_has_both_scales():
    figure = jaxmcf.plot(TOWN, jaxmcf.solve(TOWN))
    assert {"load 4 of 4, price 1", "in units of demand; the price is what one more would gain"} < set(
        texts(figure)
    )
    assert [text.get_text() for text in figure.axes[0].get_legend().texts] == ["10", "2", "0.4"]
    overfull = replace(TOWN, objective="congestion", capacity=1)
    for own in (figure, jaxmcf.plot(overfull, jaxmcf.solve(overfull))):
        assert own.axes[0].collections[1].get_clim() == (0, 200)
    assert "count" in [axes.get_xlabel() for axes in figure.axes]


def test_connectors_can_be_hidden():
    figures = [jaxmcf.plot(TOWN, jaxmcf.solve(TOWN), connectors=shown) for shown in (True, False)]
    assert [len(figure.axes[0].collections[0].get_segments()) for figure in figures] == [4, 3]


def test_marks_keep_apart_and_an_invented_layout_says_so():
    problem = linear([(1, 2, cost, 1) for cost in range(9)], [(1, 2, 8.5)])
    figure = jaxmcf.plot(problem, jaxmcf.solve(problem))
    figure.draw_without_rendering()
    marks = [text.get_bbox_patch().get_window_extent() for text in figure.axes[0].texts[2:]]
    assert len(marks) == 8
    assert all(np.hypot(*(one.p0 - other.p0)) > one.width for one, other in itertools.combinations(marks, 2))
    assert "schematic" in figure.axes[0].get_title()
    assert "schematic" not in jaxmcf.plot(TOWN, jaxmcf.solve(TOWN)).axes[0].get_title()


def test_the_gap_is_charted_only_if_there_were_iterations():
    for problem, has_chart in ((replace(TOWN, capacity=None), False), (TOWN, True)):
        figure = jaxmcf.plot(problem, jaxmcf.solve(problem))
        assert ("iteration" in [axes.get_xlabel() for axes in figure.axes]) == has_chart


@pytest.fixture(scope="module")
def browser():
    if BROWSER is None:
        pytest.skip("no Chromium; JAXMCF_CHROMIUM names one")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens tmp_path/map.html with no network. Any error, dialog or other request fails the test."""
    page, faults = browser.new_context(offline=True).new_page(), []
    for event in ("pageerror", "dialog", "request"):
        page.on(event, lambda fault: faults.append(fault))

    def open_page():
        page.goto((tmp_path / "map.html").as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield open_page
    assert [fault for fault in faults if not getattr(fault, "url", "").endswith("map.html")] == []


def view(page):
    return np.array(page.evaluate("[map.layout.xaxis.range, map.layout.yaxis.range]"))


def middle(page):
    box = page.locator("#map").bounding_box()
    return box["width"] / 2, box["height"] / 2


def test_the_page_leads_to_a_bottleneck_and_keeps_labels_as_text(opened, tmp_path):
    jaxmcf.plot(TOWN, jaxmcf.solve(TOWN), tmp_path / "map.html")
    page = opened()
    whole = view(page)
    page.click("#list li")
    assert not np.allclose(view(page), whole)
    page.mouse.move(*middle(page))
    assert page.inner_text("#tip").startswith(f"{MARKUP} (a → {MARKUP})")
    assert "flow\t4" in page.inner_text("#tip")
    assert page.locator("img, #list b, #names b").count() == 0
    assert "RMSE 1 (20.0%)" in page.inner_text("#fit")
    page.mouse.move(2, 2)
    assert page.is_hidden("#tip")


def test_the_page_pans_zooms_searches_and_hides_connectors(opened, tmp_path):
    jaxmcf.plot(TOWN, jaxmcf.solve(TOWN), tmp_path / "map.html")
    page = opened()
    whole, (x, y) = view(page), middle(page)
    page.mouse.move(x, y)
    page.mouse.wheel(0, -300)
    page.wait_for_function(f"map.layout.xaxis.range[0] > {whole[0, 0] + 1}")
    page.wait_for_selector("#names", state="attached")
    zoomed = view(page)
    page.mouse.down()
    page.mouse.move(x + 100, y, steps=4)
    page.mouse.up()
    page.wait_for_function(f"map.layout.xaxis.range[0] < {zoomed[0, 0] - 1}")
    for words, answer in (("up", "Up (a → c)"), ("7", "7 (c → "), ("<i>", "No link has the id <i>")):
        page.fill("#search", words)
        page.press("#search", "Enter")
        assert page.inner_text("#found").startswith(answer)
    page.click("#whole")
    np.testing.assert_allclose(view(page), whole)
    drawn = "map.data.slice(1).flatMap((trace) => trace.x).filter(Number.isNaN).length"
    assert page.evaluate(drawn) == 4
    page.uncheck("#connectors")
    assert page.evaluate(drawn) == 3


def test_the_page_is_coloured_by_class_geh_or_selection(opened, tmp_path):
    town = jaxmcf.read(
        "examples/traffic", classes="examples/traffic/classes.csv", counts="examples/traffic/counts.csv"
    )
    jaxmcf.plot(town, solution := jaxmcf.solve(town), tmp_path / "map.html", select_link=["old-bridge"])
    page, drawn = opened(), set()
    for view, label in {
        "selection": "selected",
        "geh": "GEH",
        "class:lorry": "lorry",
        "utilisation": "utilisation",
    }.items():
        assert page.input_value("#view") == "selection" or drawn
        page.select_option("#view", view)
        assert page.inner_text("#scale-label").startswith(label)
        drawn.add(page.evaluate("JSON.stringify(map.data.map((trace) => [trace.line, trace.x.length]))"))
    assert len(drawn) == 4
    assert jaxmcf.plot(town, solution, colour="geh").axes[-1].get_xlabel() == "GEH of the count"
    with pytest.raises(jaxmcf.InputError, match="this plot has utilisation, geh, class:car, class:lorry"):
        jaxmcf.plot(town, solution, colour="class:bus")


def test_the_page_of_a_comparison_lists_the_changes(opened, tmp_path):
    wider = replace(TOWN, capacity=[99, 9, 50, 50])
    jaxmcf.compare(jaxmcf.solve(TOWN), jaxmcf.solve(wider)).plot(tmp_path / "map.html")
    page = opened()
    assert sorted(page.locator("#list small").all_inner_texts()) == [
        "4 to 9 (+5)",
        "6 to 1 (-5)",
        "6 to 1 (-5)",
    ]


def test_a_large_network_is_painted_anew_for_each_view(opened, tmp_path):
    problem = replace(jaxmcf.generate.grid(22, 22, 50), capacity=None)
    jaxmcf.plot(problem, jaxmcf.solve(problem), tmp_path / "map.html")
    page, painted = opened(), "map.layout.images[0].sizex"
    whole = page.evaluate(painted)
    page.fill("#search", "900")
    page.press("#search", "Enter")
    page.wait_for_function(f"{painted} < {whole / 2}")
    page.mouse.move(*middle(page))
    assert page.inner_text("#tip").startswith("900 (")
