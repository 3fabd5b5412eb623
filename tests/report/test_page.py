from html.parser import HTMLParser

import numpy as np
import pytest

from probe.quality.mos_table import load_table
from probe.quality.pooling import Pool
from probe.quality.records import FrameScore, Scores
from probe.quality.scorer import unseen_frame
from probe.quality.snapshot import draw_damage
from probe.report.moments import WorstMoments
from probe.report.overlay import draw_saliency
from probe.report.page import ReportPage
from probe.report.page.history import MAX_BINS, History
from probe.report.page.plot import clock_text
from probe.summary import ServiceSummary, Summary
from probe.transport.counters import TransportCounters
from probe.transport.records import Service
from probe.video.picture import FrameMaps

GREY = np.full((64, 96, 3), 128, np.uint8)
CORNER = np.arange(24).reshape(4, 6) == 0
MAPS = FrameMaps(CORNER, CORNER * 1.0, CORNER * 1.0, GREY)
CLEAN = FrameScore(0, 0.04, "P")
LOST = unseen_frame(0, 0.04, None, 1)


def damaged(wmber):
    return FrameScore(0, 0.04, "P", False, 0.5, wmber, 0.5, 0.5, 1, visible_share=0.5)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def render(tmp_path, service, frames, title="clip", others=(), transport=None, listed_as=None):
    page, pool = ReportPage(title), Pool(load_table())
    for score, maps in frames:
        page.add(service, score, maps)
        pool.add(score)
    result = ServiceSummary(listed_as or service, "ok", pool.scores())
    page.write(tmp_path / "page.html", Summary(transport, (*others, result)))
    return Page((tmp_path / "page.html").read_text(encoding="utf-8"))


def test_the_page_is_self_contained_and_hostile_names_stay_text(tmp_path):
    name = '<script>alert("{{ 7*7 }}")</script>\'\n\x1b[2J$\\x$'
    radio = ServiceSummary(Service(2, name, None, None), "no_video", Scores())
    frames = [(CLEAN, None)] * 30 + [(damaged(0.99999), MAPS), (LOST, None)]
    counters = TransportCounters(1_234_567, 4321)
    page = render(
        tmp_path, Service(1, name, 256, "h264"), frames, name + "\udcff", [radio], counters
    )
    assert "script" not in page.tags
    assert page.text.count('<script>alert("{{ 7*7 }}")</script>\'\\n\\x1b[2J$\\x$') == 5
    kinds = [link.partition(";")[0] for link in page.links]
    assert kinds == ["#service-1", "data:image/svg+xml", *["data:image/jpeg"] * 3]
    for fact in ("1,234,567 packets", "4,321", "No video: not scored", "0:01.20", "WMBER 0.9999"):
        assert fact in page.text
    assert "Transport" in page.text


def test_a_containers_video_is_plotted_and_has_no_transport_part(tmp_path):
    service, listed = Service(None, None, 0, "h264"), Service(None, None, None, "h264")
    page = render(tmp_path, service, [(LOST, None)], listed_as=listed)
    assert len(page.links) == 1
    assert "no pictures to show" in page.text
    assert "Transport" not in page.text


def test_no_service_is_said_so(tmp_path):
    ReportPage("clip").write(tmp_path / "page.html", Summary(TransportCounters(), ()))
    assert "No service was found" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_an_hour_fits_the_bins_and_keeps_its_one_lost_frame():
    table = load_table()
    history = History(lambda: Pool(table))
    for index in range(90_000):
        history.add(LOST if index == 50_000 else CLEAN, None)
    assert max(len(history.wmber.bins), len(history.mos.bins)) <= MAX_BINS
    assert sum(each.count for each in history.mos.bins) == 3600
    for series in (history.wmber, history.mos, history.lost):
        (marked,) = (each for each in series.bins if each.low < each.high)
        assert marked.start_s < 2000.02 < marked.end_s


def test_the_worst_moments_are_apart_and_worst_first():
    moments = WorstMoments(2)
    for time_s, wmber in ((0, 0.9), (0.5, 0.8), (0.9, 0.85), (3, 0.95), (5, 0.7), (7, 0.99)):
        moments.offer(time_s, damaged(wmber), MAPS)
    assert [moment.time_s for moment in moments.worst_first] == [5, 0.5]


def test_overlays_mark_the_right_macroblock():
    marked = np.zeros((4, 6), bool)
    marked[1, 4] = True
    changed = (draw_damage(GREY, marked) != GREY).any(axis=2)
    assert changed[16:32, 64:80].all()
    assert changed.sum() == 16 * 16
    heat = draw_saliency(GREY, marked * 1.0).sum(axis=2)
    y, x = np.unravel_index(heat.argmax(), heat.shape)
    assert (y // 16, x // 16) == (1, 4)


@pytest.mark.parametrize(
    ("seconds", "decimals", "text"),
    [(7.4, 2, "0:07.40"), (59.97, 1, "1:00.0"), (3725, 0, "1:02:05")],
)
def test_times_read_like_a_clock(seconds, decimals, text):
    assert clock_text(seconds, decimals) == text
