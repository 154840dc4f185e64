"""The pages in headless Chromium, opened from disk."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.pages.reading import HOSTILE
from tests.support import COMMAND, RATE, meeting, noise, talkers, with_hiss, write

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
OFFLINE = ["background-networking", "component-update", "sync", "quic"]
HEARD = """[...document.querySelectorAll("audio")].flatMap((audio) => audio.paused ? [] :
    [[audio.previousElementSibling.textContent, audio.currentTime]])"""

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="no Chromium")]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    write(folder / f"in/{HOSTILE}{'long' * 20}.wav", with_hiss(meeting(2, 2)))
    command = [*COMMAND, "separate", "in", "-o", "out", "-c", "meeting", "--report"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    (report,) = folder.glob("out/*/report.html")
    shutil.copy(report, folder / "mailed.html")
    return folder


@pytest.fixture
def page(results):
    """Open the report by itself, and fail on any complaint, dialog or request."""
    with sync_playwright() as playwright:
        flags = [f"--disable-{name}" for name in OFFLINE]
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=flags).new_page()
        trouble, requests = [], []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(what))
        page.on("request", lambda request: requests.append(request))
        page.goto((results / "mailed.html").as_uri())
        yield page
        fetched = [r.url for r in requests if not r.is_navigation_request()]
        assert [url for url in fetched if not url.startswith("data:")] == []
        assert trouble == []


def test_every_clip_decodes_and_those_of_a_moment_are_equally_long(page):
    lengths = page.evaluate("""() => Promise.all([...document.querySelectorAll(".moment")].map(
        (moment) => Promise.all([...moment.querySelectorAll("audio")].map(async (audio) => {
            const bytes = Uint8Array.from(atob(audio.src.split(",")[1]), (c) => c.charCodeAt(0));
            const context = new OfflineAudioContext(1, 1, 24000);
            return (await context.decodeAudioData(bytes.buffer)).duration;
        }))))""")
    assert len(lengths) >= 3
    assert all(len(own) == 4 and 1 < min(own) == max(own) for own in lengths)


def test_a_click_or_a_key_switches_at_the_same_position(page):
    moment = page.locator(".moment", has_text="longest overlap")
    moment.locator(".play").click()
    page.wait_for_function(f"{HEARD}[0]?.[1] > 0.3")
    for switch, name in (
        (lambda: moment.locator(".raw").click(), "Raw"),
        (lambda: page.keyboard.press("2"), "source_2"),
        (lambda: page.keyboard.press("0"), "Raw"),
        (lambda: page.keyboard.press("0"), "source_2"),
    ):
        page.keyboard.press("p")
        assert page.evaluate(HEARD) == []
        moment.locator("input").fill("2")
        page.evaluate("""() => document.addEventListener("play",
            (event) => window.began = event.target.currentTime, {capture: true, once: true})""")
        switch()
        page.wait_for_function(f"{HEARD}[0]?.[1] > 2.1")
        ((heard, _),) = page.evaluate(HEARD)
        assert name in heard
        assert page.evaluate("began") == pytest.approx(2, abs=0.25)
        expect(moment.locator("[aria-pressed=true]")).to_contain_text(name)


def test_the_keyboard_reaches_a_clip_and_only_one_plays(page):
    page.locator(".play").last.click()
    page.locator("nav a[href='#clip-1']").focus()
    for key in ("Enter", "Tab", "Space"):
        page.keyboard.press(key)
    expect(page.locator("#clip-1 .play")).to_have_text("Pause")
    assert len(page.evaluate(HEARD)) == 1


def test_every_mark_says_what_it_is_by_pointer_and_by_keyboard(page):
    marks, caption = page.locator("svg.turns").first.locator("rect"), page.locator(".caption")
    texts = marks.all_text_contents()
    assert len(texts) > 1
    assert all(
        re.fullmatch(r"source_1 is heard, from [\d.]+ to [\d.]+ s\.", text) for text in texts
    )
    marks.last.hover()
    expect(caption).to_have_text(texts[-1])
    page.locator("h1").click()
    for key, text in zip(["Tab", *["ArrowRight"] * len(texts)], texts, strict=False):
        page.keyboard.press(key)
        expect(caption).to_have_text(text)


def test_a_mark_plays_its_fault_on_the_damaged_microphone_or_says_that_it_cannot(page, tmp_path):
    mixture = talkers(seconds=50)[0]
    mixture *= 0.2 / np.abs(mixture).max()
    thump = np.convolve(noise(1600).real * np.hanning(1600), np.hanning(80))
    for time in (4, 6, 16, 26, 36, 46):
        mixture[time * RATE :][: len(thump), 1] += thump / np.abs(thump).max() * 0.75
    command = [*COMMAND, "separate", write(tmp_path / "a.wav", mixture), "-c", "fast", "--report"]
    subprocess.run([*command, "-o", tmp_path], check=True, capture_output=True)
    page.goto((tmp_path / "a/report.html").as_uri())
    times = [
        float(own.get_attribute("data-start"))
        for own in page.locator("rect[data-microphone='2']").all()
    ]
    assert len(times) == 6
    for moment in page.locator(".moment").all():
        start = float(moment.get_attribute("data-start"))
        stop = start + float(moment.locator("input").get_attribute("max"))
        expect(moment.locator(".scale span")).to_have_count(
            sum(start - 0.3 < t < stop for t in times)
        )
    for moment in page.locator(".moment:has([data-damaged])").all():
        expect(moment.locator("[aria-pressed=true]")).to_contain_text("damaged")

    played = 0
    for number, mark in enumerate(page.locator("rect[data-microphone='2']").all()):
        mark.press("Enter") if number % 2 else mark.click()
        if "no excerpt" not in page.locator(".caption").text_content():
            ((heard, _),), played = page.evaluate(HEARD), played + 1
            assert "microphone 2" in heard
            page.keyboard.press("p")
            at = page.locator(".current .clock").text_content().removesuffix(" s")
            assert float(at) == pytest.approx(times[number], abs=1)
    assert 3 <= played < 6


def test_the_excerpt_that_the_keys_control_is_marked_and_shows_the_running_time(page):
    expect(page.locator(".badge:visible")).to_have_count(1)
    expect(page.locator("#clip-1 .badge")).to_be_visible()
    moment = page.locator(".moment").last
    moment.locator("input").fill("1")
    expect(page.locator(".badge:visible")).to_have_count(1)
    expect(moment.locator(".badge")).to_be_visible()
    time = float(moment.locator(".clock").text_content().removesuffix(" s"))
    assert time == pytest.approx(float(moment.get_attribute("data-start")) + 1, abs=0.06)


def test_a_seek_that_is_ignored_before_the_first_play_is_made_again(page):
    page.evaluate("""() => {
        const real = Object.getOwnPropertyDescriptor(HTMLMediaElement.prototype, "currentTime");
        Object.defineProperty(HTMLMediaElement.prototype, "currentTime", {
            get: real.get, set(time) { if (this.readyState) real.set.call(this, time); }});
        document.addEventListener("playing",
            (event) => window.began = event.target.currentTime, {capture: true, once: true});
    }""")
    moment = page.locator(".moment", has_text="longest overlap")
    moment.locator("input").fill("2")
    moment.locator(".play").click()
    page.wait_for_function("window.began !== undefined")
    assert page.evaluate("began") >= 2


def test_the_index_leads_to_the_page_and_both_fit_a_phone_in_light_and_dark(page, results):
    page.set_viewport_size({"width": 320, "height": 640})
    page.goto((results / "out/index.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
    page.get_by_role("link").click()
    expect(page.locator("h1")).to_contain_text(HOSTILE)
    expect(page.get_by_text("The residual is what")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
    for scheme, is_bright in (("light", True), ("dark", False)):
        page.emulate_media(color_scheme=scheme)
        colour = page.evaluate("getComputedStyle(document.body).backgroundColor")
        assert (int(colour[4:].split(",")[0]) > 128) == is_bright
