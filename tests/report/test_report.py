"""The report in a real browser, and the plots inside it."""

import itertools
import re
import shutil

import matplotlib.pyplot as plt
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import butlerlab as bl
from butlerlab.report import lot_tables
from butlerlab.report.circuit import drawing_of
from butlerlab.report.html import unit_sections
from butlerlab.report.style import draw
from butlerlab.report.words import for_customer
from tests.support import CASES, SAMPLES, SWAP, TABLE4, interrupt_after, simulated, unit_network

SCRIPT = "<script>window.ran = 1</script>"


@pytest.fixture(scope="module")
def results(chamber, tmp_path_factory):
    partial = tmp_path_factory.mktemp("partial") / "run"
    with simulated() as sim, pytest.raises(KeyboardInterrupt):
        bl.measure_pattern(sim.bench, partial, progress=interrupt_after(90))
    limits = bl.Limits.from_dict({"band": ["5.7GHz", "5.9GHz"], "max_phase_error_deg": 10, "min_isolation_db": 20})
    return {
        "chamber": bl.analyze(chamber, gate="auto", limits=limits, serial=SCRIPT, operator=SCRIPT, note=SCRIPT),
        "table": bl.analyze(TABLE4, map=SWAP),
        "cut": bl.analyze(SAMPLES / "cut-semicolon.csv"),
        "partial": bl.analyze(partial),
        "large": bl.analyze(unit_network("linear-8"), design="linear-8"),
    }


def shown_texts(figure):
    FigureCanvasAgg(figure).draw()
    hidden = set()
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        low, high = sorted(axis.get_view_interval())
        ticks = axis.majorTicks
        hidden |= {
            tick.label1
            for place, tick in enumerate(ticks)
            if place >= len(axis.get_majorticklocs()) or not low <= tick.get_loc() <= high
        }
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text() and text not in hidden]


def test_no_label_is_clipped_or_overlaps_and_simulated_data_is_marked(results):
    drawn = 0
    for name, result in results.items():
        for plot, options in (item for section in unit_sections(result) for item in section.plots):
            try:
                figure = draw(plot, result, **options)
            except bl.InputError:
                continue
            drawn += 1
            texts = shown_texts(figure)
            assert ("SIMULATED" in [text.get_text() for text in texts]) == result.simulated
            boxes = [(text.get_text(), text.get_window_extent().padded(-1)) for text in texts]
            for text, box in boxes:
                assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), (name, plot, text)
            for (first, one), (second, other) in itertools.combinations(boxes, 2):
                assert not one.overlaps(other), (name, plot, first, second)
    assert drawn == 16 + 2 + 2 + 4 + 6


def test_a_plot_draws_on_a_given_ax_in_each_beams_own_colour_and_saves(results, tmp_path):
    figure, (left, middle, right) = plt.subplots(1, 3)
    assert bl.plot_beams(results["chamber"], left, ports=["P3"]) is left
    bl.plot_gain(results["chamber"], middle)
    bl.plot_errors(results["table"], right)
    assert {line.get_color() for line in left.lines} == {line.get_color() for line in middle.lines[8:12]}
    assert right.texts[0].get_text() == "-19.0"
    plt.close(figure)
    for suffix, start in ((".png", b"\x89PNG"), (".svg", b"<?xml"), (".pdf", b"%PDF")):
        assert bl.save_plot(bl.plot_beams, results["cut"], tmp_path / f"a{suffix}").read_bytes().startswith(start)
    with pytest.raises(bl.InputError, match="nothing to plot"):
        bl.plot_delay(results["table"])


@pytest.mark.skipif(
    not (shutil.which("chromium") or shutil.which("chromium-browser")), reason="Chromium is not on the PATH"
)
def test_in_a_browser(results, chamber, tmp_path):
    from playwright.sync_api import sync_playwright

    pages = {
        name: bl.write_report(result, tmp_path / f"{name}.html") for name, result in results.items() if name != "large"
    }
    pages["lot"] = bl.write_report(bl.compare(chamber / "paths", TABLE4, tmp_path / "none"), tmp_path / "lot.html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium") or shutil.which("chromium-browser")
        )
        page, requests = browser.new_context(offline=True, viewport={"width": 1100, "height": 900}).new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        for name, file in pages.items():
            page.goto(file.as_uri())
            assert page.evaluate(
                "[...document.images].every(image => image.naturalWidth > 0) && document.images.length > 1"
            )
            assert page.evaluate(
                "[...document.querySelectorAll('section')].every(s => s.querySelector('td, img, li, svg'))"
            )
            assert page.evaluate(
                "[...document.querySelectorAll('html, .table, td, th')].every(e => e.scrollWidth <= e.clientWidth + 1)"
            ), name
            assert page.evaluate("window.ran === undefined")
            assert (SCRIPT in page.inner_text("h1")) == (name == "chamber")
            text = page.inner_text("main")
            assert not re.search(r"--[a-z]|`|[a-z]+_(deg|db)\b", text) and str(chamber.parent) not in text, name
            page.set_viewport_size({"width": 380, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= 380, name
            page.set_viewport_size({"width": 1100, "height": 900})

        page.goto(pages["chamber"].as_uri())
        assert page.inner_text(".facts").count(SCRIPT) == 3
        assert page.locator(".circuit rect.suspect").get_attribute("data-part") == "Ant2"
        still = browser.new_context(offline=True, java_script_enabled=False).new_page()
        still.goto(pages["chamber"].as_uri())
        assert not still.is_visible("#slider") and still.inner_text("#swept table") == page.inner_text("#swept table")
        curve = page.locator("path.beam").first.get_attribute("d")
        page.locator("#slider").press("Home")
        shown = page.inner_text("#swept .frequency")
        there = bl.analyze(chamber / "paths", frequency=shown).paths.iloc[1]
        assert shown != "5.86 GHz" and page.locator("path.beam").first.get_attribute("d") != curve
        assert f"{there['error_deg']:+.2f}" in page.inner_text("#swept tbody tr:nth-child(2) td:nth-child(2)")
        browser.close()
    assert [url for url in requests if not url.startswith("data:")] == [
        file.as_uri() for file in (*pages.values(), pages["chamber"])
    ]


@pytest.mark.parametrize(
    ("told", "plain"),
    [
        ("It fits after P1↔P4 (--map P1=P4,P4=P1). Check the cabling.", "It fits after P1↔P4. Check the cabling."),
        ("Was one sweep saved twice?", "Was one sweep saved twice?"),
        ("They cannot pass while they are in doubt (`no-thru`).", "They cannot pass while they are in doubt."),
        ("The run is not finished. `butlerlab resume` continues it.", "The run is not finished."),
        ("C:\\My lab\\unit 1\\a.csv gives no unit; state it with --columns 1=deg", "a.csv gives no unit."),
        ("/home/lab/x/cut.csv: two readings differ by 1.5 dB.", "cut.csv: two readings differ by 1.5 dB."),
        (
            "The figures meet min_isolation_db, at 12°/s and F/B 3.5.",
            "The figures meet isolation, at 12°/s and F/B 3.5.",
        ),
    ],
)
def test_a_customer_reads_no_flag_key_or_folder(told, plain):
    assert for_customer(told) == plain


@pytest.mark.parametrize("name", bl.list_designs())
def test_every_part_and_label_is_drawn_once_and_none_overlaps(name):
    design = bl.load_design(name)
    boxes = drawing_of(design, ["H1"]).boxes
    drawn = sorted(box.name for box in boxes if box.name != "load")
    assert drawn == sorted([*design.labels, *(part.name for part in design.known_circuit().parts)])
    assert [box.name for box in boxes if box.is_suspect] == ["H1"]
    for _, column in itertools.groupby(sorted(boxes, key=lambda box: (box.x, box.y)), key=lambda box: box.x):
        assert all(above.y + above.height < below.y for above, below in itertools.pairwise(column))


def test_a_lot_keeps_what_fails_apart_from_what_could_be_better():
    boards = [CASES / "physics" / f"{name}.s8p" for name in ("shifter", "crossover")]
    groups = lot_tables.grouped(bl.compare(*boards, limits=CASES / "physics" / "limits.toml"))
    units = {heading: [own.message.split(".")[0] for own in found] for heading, found in groups.items()}
    assert units == {"What is off": ["shifter"], "Could be better": ["crossover"]}
