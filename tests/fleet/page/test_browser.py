"""The page in Chromium."""

import re
import threading

import pytest
from playwright.sync_api import expect
from werkzeug.serving import make_server

from tests.support.fleet_page import evidence_payload
from tests.support.messages import fresh, publish
from tools.fleet_page.programs import Serve, chromium, find_chromium

MARKUP = "\"'><img src=x onerror=alert(1)><b>{{7*7}}&amp;#?"
HIT = {"mos": 2, "damaged_frames": 50}
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def tab():
    if not find_chromium():
        pytest.skip("needs the chromium package")
    with chromium() as browser:
        tab = browser.new_page()
        tab.set_default_timeout(60_000)
        yield tab


@pytest.fixture
def page(tab):
    """Fails on an error in the script, and on whatever the content security policy blocks."""
    faults = []
    listeners = {
        "pageerror": lambda error: faults.append(error),
        "console": lambda message: "Security Policy" in message.text and faults.append(message),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    tab.set_viewport_size({"width": 1280, "height": 600})
    yield tab
    tab.goto("about:blank")
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert faults == []


@pytest.fixture
def url(stage):
    server = make_server("127.0.0.1", 0, stage.app, threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    yield f"http://127.0.0.1:{server.port}/"
    server.shutdown()


def update(page):
    """As the timer would."""
    page.evaluate("refresh()")


def devices(page):
    return page.locator(".list tbody th")


def test_markup_in_any_name_or_label_stays_text(page, stage, url):
    odd = {"name": MARKUP, "codec": MARKUP, "label_region": MARKUP, "label_type": "m"}
    stage.play(10, {MARKUP: {**odd, **HIT, "mos_overall": 2, "limited_by": MARKUP}})
    stage.send(MARKUP, "evidence", evidence_payload(name=MARKUP, alarm=MARKUP))

    def check(*places):
        for _ in ("as loaded", "as patched"):
            for place in places:
                expect(page.locator(place).first).to_contain_text(MARKUP)
            assert page.locator("img[onerror]").count() == 0
            update(page)

    page.goto(url)
    check(".incidents a", ".heat thead", ".heat tbody th", "#worst tbody th", "#worst .tag")
    page.locator(".heat td a").last.click()
    check("#found .choices", "#found tbody th")
    page.get_by_role("searchbox").fill(MARKUP)
    page.reload()
    expect(page.get_by_role("searchbox")).to_have_value(MARKUP)
    devices(page).get_by_role("link").click()
    check("h1", ".heading .tag", "#now h2", ".facts", "#evidence figcaption", "#reports")
    assert MARKUP in page.title()
    expect(page.locator("#evidence img")).to_have_js_property("naturalWidth", 64)
    expect(page.locator(".chart svg").first).to_be_visible()


def test_an_update_keeps_the_typing_the_focus_and_the_place(page, stage, url):
    fleet = {f"box{number}": {"service_id": number} for number in range(10)}
    stage.play(3, fleet)
    page.goto(url)
    page.keyboard.press("/")
    page.keyboard.type("bx")
    page.keyboard.press("ArrowLeft")
    update(page)
    page.keyboard.type("o")
    expect(page.get_by_role("searchbox")).to_have_value("box")

    link = devices(page).get_by_role("link", name="box7")
    link.focus()
    page.locator("#worst").evaluate("section => section.scrollIntoView()")
    top = page.locator("#worst").bounding_box()["y"]
    stage.play(10, fleet | {device: fleet[device] | HIT for device in ("box7", "box8", "box9")})
    update(page)
    assert page.locator(".incidents li").count() == 3
    assert devices(page).first.inner_text() == "box7"
    expect(link).to_be_focused()
    assert page.locator("#worst").bounding_box()["y"] == pytest.approx(top, abs=1)


def test_ten_thousand_receivers_are_a_small_page_that_a_keyboard_can_search(page, stage, url):
    for n in range(10_000):
        place = {"label_region": f"r{n % 23}", "label_transmitter": f"t{n % 499}"}
        stage.report(f"box{n:04d}", service_id=n % 200, mos=1 + n / 2500, **place)
    with page.expect_response("**/icon.svg"):
        page.goto(url)
    loads = page.evaluate("performance.getEntries().filter(each => 'transferSize' in each)")
    assert all(each["name"].startswith(url) for each in loads)
    assert 20_000 < sum(each["decodedBodySize"] for each in loads) < 500_000
    expect(page.locator(".census")).to_contain_text("10,000")

    page.get_by_role("link", name="transmitter").press("Enter")
    expect(page.locator("#heat")).to_contain_text("1\N{EN DASH}10 of 499 values of transmitter")
    expect(page.get_by_role("link", name="transmitter")).to_be_focused()
    page.keyboard.press("/")
    page.keyboard.type("box12\n")
    expect(page.locator("h1")).to_contain_text("100, worst first")
    page.get_by_role("link", name="Next").press("Enter")
    expect(devices(page).first).to_have_text("box1250")
    assert page.url == f"{url}receivers?q=box12&page=2"
    page.go_back()
    expect(devices(page).first).to_have_text("box1200")
    page.get_by_role("searchbox").fill("box1234")
    expect(devices(page)).to_have_text(["box1234"])
    assert page.url == f"{url}receivers?q=box1234"


def test_long_names_do_not_widen_a_phones_page_and_grades_have_signs(page, stage, url):
    long = {"name": "N" * 128, "label_region": "R" * 64, f"label_{'m' * 32}": "m"}
    stage.play(10, {"D" * 128: {**long, **HIT}, "fine": {}, "blind": {"state": "scrambled"}})
    page.set_viewport_size({"width": 360, "height": 700})
    for view in (f"receiver?id={'D' * 128}", f"receivers?label=region={'R' * 64}", ""):
        page.goto(url + view)
        assert page.evaluate("document.documentElement.scrollWidth") == 360
    signs = "all => all.map(each => getComputedStyle(each, '::before').content)"
    assert len(set(page.locator(".census .sign").evaluate_all(signs))) == 8
    assert len(set(page.locator("#worst .chip").evaluate_all(signs))) == 3


def test_it_updates_itself_and_tells_of_a_lost_broker_or_server(page, tmp_path, broker, running):
    serve = running(Serve(tmp_path, broker.url)).subscribed()
    page.goto(serve.url)
    expect(page.locator("#incidents")).to_contain_text("No receiver has been heard yet")
    publish(broker, fresh("box"))
    expect(devices(page)).to_have_text(["box"])

    page.get_by_role("button", name="Pause").click()
    expect(page.get_by_role("status")).to_contain_text("Paused")
    page.get_by_role("button", name="Resume").click()
    expect(page.get_by_role("status")).to_be_empty()

    broker.stop()
    expect(page.get_by_role("alert")).to_contain_text(re.compile("The broker .* Nothing below"))
    expect(page.locator("main")).to_have_css("filter", "grayscale(1)")
    serve.stop()
    update(page)
    expect(page.get_by_role("status")).to_contain_text("The server does not answer")
    broker.start()
    serve.start()
    expect(page.get_by_role("status")).to_be_empty()
    expect(page.locator("main")).to_have_css("filter", "none")
