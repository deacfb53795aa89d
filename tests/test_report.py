import base64
import json
import re
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import afpo_jax as afpo
from afpo_jax.cover import stop_loss
from afpo_jax.disutility import Exponential, Power
from afpo_jax.report import html_report

NAMES = ["</script><i>&amp;", r"_$\x$ 東京"]
LOSSES, WEIGHTS = [[1000, 0], [1000, 2000], [1000, 14_000]], [0.2, 0.7, 0.1]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.rows, self.sources, self.text, self._cell = [], [], [], "", False
        self.feed(html)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")
            self._cell = True

    def handle_endtag(self, tag):
        self._cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self._cell:
            self.rows[-1][-1] += data

    def row(self, start):
        return next(row[1:] for row in self.rows if row[0] == start)


@pytest.fixture(scope="module")
def rule():
    return afpo.solve(afpo.Pool.from_scenarios(LOSSES, WEIGHTS), Power(1))


@pytest.fixture(scope="module")
def page(rule):
    return Page(html_report(rule, LOSSES, names=NAMES, weights=WEIGHTS, title="<u>Mutual</u>"))


def test_members_pay_their_part_of_a_good_a_usual_and_a_bad_year(page):
    expected = [f"{total / 3.8:,.0f}" for total in (3800, 1000, 3000, 15_000)]
    assert page.row(NAMES[0]) == expected
    assert page.row("Whole pool") == ["3,800", "1,000", "3,000", "15,000"]
    assert page.row("Fairness")[-1] == page.row("Full allocation")[-1] == "Passed"


def test_the_page_says_who_is_hurt(page):
    assert f"by their own attitude to risk: {NAMES[0]}." in page.text
    assert f"largest loss they could have alone: {NAMES[0]}." in page.text


def test_names_stay_text_and_nothing_is_fetched(page):
    assert not {"i", "u", "script", "link"} & set(page.tags)
    assert all(source.startswith(("data:image/svg+xml;base64,", "#")) for source in page.sources)
    curves = ElementTree.fromstring(base64.b64decode(page.sources[1].partition(",")[2]))
    assert set(NAMES) <= set(curves.itertext())


def test_an_unfair_rule_fails_its_check(rule):
    page = Page(html_report(rule._replace(log_alpha=rule.log_alpha + np.array([0.001, 0]))))
    assert page.row("Fairness")[-1] == "Failed"
    assert page.row("Full allocation")[-1] == "Passed"
    assert "failed a check" in page.text
    assert "comparison is left out" in page.text


def test_a_cover_adds_its_premium(rule):
    cover = stop_loss(rule.pool, 5000, loading=0.5)
    page = Page(html_report(afpo.solve(cover.pool, Power(1)), LOSSES, cover=cover))
    assert page.row("Whole pool") == ["4,300", "2,500", "4,500", "6,500"]
    assert page.row("1")[-1] == f"{6500 / 3.8:,.0f}"
    with pytest.raises(ValueError, match=r"solve cover\.pool"):
        html_report(rule, cover=cover)


def test_a_large_pool_is_summarised_and_can_be_searched():
    n, stages = 5000, set()
    rates = np.resize([0.01, 0.02, 0.04], n)
    model = afpo.losses.CompoundPoisson(rates, afpo.severity.LogNormal(1000, 1))
    rule = afpo.solve(afpo.aggregate(model), Exponential(500))
    names = [NAMES[0], *map(str, range(1, n))]
    html = html_report(rule, model, names=names, progress=lambda stage, *_: stages.add(stage))
    page = Page(html)
    assert len(page.rows) < 250
    assert len(html) < 400_000
    assert "i" not in page.tags
    assert page.row("Fairness")[-1] == "Passed"
    assert "For 5,000 members the expected disutility is infinite" in page.text
    assert page.row("This rule")[4] == "infinite"
    assert len(stages) > 3

    everyone = json.loads(re.search(r'application/json">(.*?)</script>', html, re.S)[1])
    assert everyone["names"] == names
    last = [everyone["texts"][k] for k in everyone["rows"][everyone["row_of"][-1]]]
    assert last[0] == "20.00"
    card = Page(re.search("<template.*</template>", html, re.S)[0])
    assert card.tags.count("td") == len(last)


@pytest.mark.filterwarnings("error")
def test_a_pool_that_almost_never_has_a_loss_is_drawn():
    support, probs = np.append(0, np.geomspace(1, 1e6, 400)), np.append(0.9996, np.full(400, 1e-6))
    pool = afpo.Pool(support, probs, np.full(2, support @ probs / 2))
    assert Page(html_report(afpo.solve(pool, Power(1)))).row("Whole pool")[1:] == ["0"] * 3


def test_mistakes_are_named(rule, monkeypatch):
    with pytest.raises(ValueError, match="1 names for 2 members"):
        html_report(rule, names=["only"])
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(ImportError, match=r"\[report\]"):
        html_report(rule)
