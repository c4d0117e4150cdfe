"""The report page."""

from html.parser import HTMLParser

import numpy as np

from resopt.report import render_report

NASTY = "<b>&=1+1"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags = []
        self.text = ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_page_has_every_figure_and_needs_nothing_else(small_optimum):
    page = Page(render_report(small_optimum))
    images = {attributes["alt"]: attributes["src"] for tag, attributes in page.tags if tag == "img"}
    assert set(images) == {
        "Progress of the search",
        "Controls",
        "Pumps across their envelopes",
        "Chokes",
        "Rates and pressures",
        "Water saturation",
    }
    assert all(source.startswith("data:image/png;base64,") for source in images.values())
    assert not any(tag in ("script", "link") or "href" in attributes for tag, attributes in page.tags)
    assert "I1 bhp max" in page.text


def test_users_text_stays_text(small_optimum):
    name = r"<script>&=1+1 $\frac$"
    result = small_optimum.assign_coords(well=["I1", name, "_P2"], control=[name, "_P2", "I1"], pump=[name])
    page = Page(render_report(result.assign_attrs(title=name, message=name)))
    assert "script" not in [tag for tag, _ in page.tags]
    assert page.text.count(name) == 4


def test_the_page_opens_with_the_decision_and_fifty_wells_keep_their_names(small_optimum, tmp_path):
    names = [NASTY, "=cmd", *(f"W{number}" for number in range(48))]
    many = small_optimum.isel(well=np.arange(50) % 3, control=np.zeros(50, int)).assign_coords(
        well=names, control=names
    )
    page = render_report(many)
    places = [
        page.index(text)
        for text in ("Gain over the starting plan", "hold;", "Limits that bind", "What to set when", "<img")
    ]
    assert places == sorted(places)
    assert NASTY not in page
    assert "&lt;b&gt;&amp;=1+1" in page
    assert "http" not in page.split("<img")[0]
    assert [label.get_text() for label in many.plot().axes[0].get_yticklabels()] == names
