import shutil

import pytest

from qptd import Setting
from qptd.channel.states import words
from qptd.simulation import SCENARIOS, SimulatedActuator, SimulatedLink
from tests.support import BB84, LINK, driven_link, eventually, library, link_table, need, reload, same_ports

HOSTILE = '<img src=x onerror="window.hacked=1">&'
TWO_QUBITS = Setting(words("HVDR", 2), words("HVDARL", 2))
LINKS = (
    LINK + link_table(HOSTILE, "HVDA", "HVDA", partial=True) + link_table("big", TWO_QUBITS.prepare, TWO_QUBITS.measure)
)


@pytest.fixture
def page():
    need("chromium")
    with library("playwright.sync_api").sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-quic"])
        yield browser.new_page(viewport={"width": 1600, "height": 900})
        browser.close()


def test_the_page_shows_links_as_text_and_admits_losing_the_daemon(serve, peer, page, config):
    daemon, faults, requests = serve(LINKS), [], []
    one = peer(daemon)
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(f"http://{daemon.http}/")
    eventually(lambda: "no estimate yet" in page.text_content("#chi"))
    assert page.locator("#links b").all_text_contents() == ["a", HOSTILE, "big"]

    def feed_until(link, condition):
        eventually(lambda: all(one.ask(link.step())["ok"] for _ in range(3)) and condition())

    link = SimulatedLink(SCENARIOS["still"], link="a")
    feed_until(link, lambda: page.text_content("#status") == "ok" and link.t > 2)
    assert (page.text_content("#key"), page.text_content("#links span")) == ("✕ no key", "✕ no key")
    assert "No key: the correction would restore it" in page.inner_text("#remedy")
    assert page.title() == "a: no key · qptd"
    assert page.locator("#chi rect").count() == 32
    assert page.locator("#residuals rect").count() == 36
    link.knock(60)
    feed_until(link, lambda: page.locator("#upper .jump").count() == 1)
    assert page.is_hidden("#optics")
    link = SimulatedLink(SCENARIOS["flawed"], link="a", start=link.t, detections=1e4)
    feed_until(link, lambda: page.is_visible("#optics") and "PDL" in page.text_content("#optics"))
    backgrounds = set()
    for _ in range(2):
        page.click("#theme")
        backgrounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))
    assert len(backgrounds) == 2

    page.click("#links button:nth-child(2)")
    link = SimulatedLink(SCENARIOS["still"], Setting(list("HVDA"), list("HVDA"), partial=True), link=HOSTILE)
    feed_until(link, lambda: "6 of 12" in page.text_content("#reason"))
    assert page.text_content("#name") == HOSTILE
    page.click("#links button:nth-child(3)")
    feed_until(
        SimulatedLink(SCENARIOS["still"], TWO_QUBITS, link="big", detections=1e5),
        lambda: page.locator("#chi rect").count() == 512,
    )
    assert page.is_hidden("#key") and page.is_hidden("#remedy")
    assert (faults, page.evaluate("window.hacked")) == ([], None)
    assert all(url.startswith(f"http://{daemon.http}/") for url in requests)

    daemon.stop()
    eventually(lambda: "No contact with the daemon" in page.text_content("#alarm") and page.is_visible("#alarm"))
    assert page.text_content("#status") == "unknown"
    daemon = serve(LINKS, same_ports(daemon))
    eventually(lambda: page.is_hidden("#alarm"))
    config("not TOML")
    assert not reload(daemon)
    eventually(lambda: page.is_visible("#alarm") and "reload was refused" in page.text_content("#alarm"))


def test_the_page_shows_each_drive_and_a_stage_that_is_unplugged(serve, peer, page):
    daemon, faults, actuator = serve(driven_link()), [], SimulatedActuator("squeezers")
    one, link = peer(daemon), SimulatedLink(SCENARIOS["still"], BB84, link="a")
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.goto(f"http://{daemon.http}/")
    eventually(lambda: page.text_content("#correction").count("not learnt") == 4)
    actuator.unplugged.add(2)
    for batches in range(1, 180):
        one.ask(link.step(after=actuator))
        actuator.set(one.estimate(batches=batches)["drive"]["after"])
    eventually(lambda: page.text_content("#status") == "ok")
    assert "after[2] seems unplugged" in page.text_content("#reason")
    eventually(lambda: page.text_content("#key") == "✓ making key" and page.is_hidden("#remedy"))
    assert page.text_content("#correction").count("±") == 3
    assert (faults, page.locator("#correction circle").count()) == ([], 4)
