import base64
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest

ODD = "<b>$x_1/..$</b>"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.sources = set(), [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)

    def pictures(self):
        """The text in each picture. Anything that is not embedded, well-formed SVG raises."""
        encoded = [source.removeprefix("data:image/svg+xml;base64,") for source in self.sources]
        return [
            list(ElementTree.fromstring(base64.b64decode(one, validate=True)).itertext()) for one in encoded
        ]


def test_a_report_is_self_contained_and_keeps_names_as_text(command, unit_case):
    case = unit_case(changes=[('"up"', f'"{ODD}"'), ('"down"', '"=1+1"'), ("Repairable", "<script>")])
    done = command("report", case, "--set", "failure=0.25")
    assert (done.code, done.out) == (0, f"Report: {Path('results/unit.html')}\n")
    page = Page("results/unit.html")
    assert not page.tags & {"b", "script", "link", "iframe"}
    assert {ODD, "=1+1", "<script> unit", "exponential(rate=0.25)", case.read_text()} <= set(page.text)
    assert any("--set failure=0.25" in text for text in page.text)
    words = [text for text in page.text if text.strip()]
    assert float(words[words.index("value [h]") + 2]) == pytest.approx(4)
    unavailability, probabilities, diagram, *others = page.pictures()
    assert "=1+1" in diagram and ODD in probabilities and "time [h]" in probabilities
    assert "unavailability" in unavailability and len(others) == 4


def test_a_result_file_gives_the_model_that_was_run(command, unit_case):
    command("run", unit_case(), "--set", "repair=7")
    Path("unit.toml").unlink()
    assert command("report", "results/unit.h5", "--out", "page.html").code == 0
    assert "exponential(rate=7)" in Page("page.html").text


def test_python_in_a_result_file_is_shown_and_never_run(command):
    Path("program.py").write_text(
        "import pathlib\nimport fvsmp as fv\npathlib.Path('ran').touch()\n"
        "model = fv.Model([fv.Transition('a', 'b', rate=1)], 'a', [])\n"
        "case = fv.Case(model, [fv.Measure('mut')], horizon=1)\n"
    )
    command("run", "program.py")
    Path("ran").unlink()
    assert command("report", "results/program.h5").code == 0
    assert not Path("ran").exists()
    text = Page("results/program.html").text
    assert "fvsmp run program.py" in text and "undefined" in text


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["missing.toml"], "missing.toml"),
        (["broken.h5"], "broken.h5"),
        (["broken.h5", "--set", "a=1"], "--set"),
        (["unit.toml", "--out", "unit.toml"], ".html"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_lost(command, unit_case, words, message):
    text = unit_case().read_text()
    Path("broken.h5").write_text("not HDF5")
    done = command("report", *words)
    assert done.code == 2 and message in done.err
    assert Path("unit.toml").read_text() == text
