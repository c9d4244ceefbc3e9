"""`mulambda watch` in a real browser: a campaign under way, and a folder of campaigns."""

import json
import signal
from pathlib import Path

import pytest

from tests.browser import watching
from tests.support import LIGHT, MULAMBDA, campaign, lines_in, needs, start, wait_for, write

pytestmark = needs("chromium", "nsenter")
SLOW = """
    import os, time

    def f(p):
        while os.path.exists("hold"):
            time.sleep(0.01)
        time.sleep(0.05)
        if os.path.exists("broken") or (os.path.exists("flaky") and p["<b>"] > 0.5):
            raise ValueError(f"<script>alert(1)</script> at {p['y']}")
        return {"loss": (p["<b>"] - 0.3) ** 2 + p["y"], "size": p["y"]}
"""


@pytest.fixture
def command():
    """Starts a command on a slow problem. All are killed afterwards."""
    write("slow.py", SLOW)
    problem = {"function": "slow.py:f", "objective": "loss"}
    write("e.yaml", json.dumps({"problem": problem | {"variables": {"<b>": [0, 1], "y": [0, 1]}}}))
    started = []

    def begin(*words):
        if words[0] == "run":
            words += ("experiment=e.yaml", "strategy=random", "stop.evaluations=5000", *LIGHT)
            words += ("output=out", "figures=true", "stop.errors_in_a_row=5000")
        before = lines_in("out/journals/*")
        started.append(start(*MULAMBDA, *words))
        wait_for(lambda: lines_in("out/journals/*") > before + 25 or Path("hold").exists())
        return started[-1]

    yield begin
    for process in started:
        process.kill()
        process.communicate()


def count_in(page):
    return int((page.text("#count") or "0").split()[0].replace(",", ""))


def after_refreshes(page, times=2):
    for _ in range(times):
        before = count_in(page)
        wait_for(lambda before=before: count_in(page) > before)


@pytest.mark.parametrize("width", [1280, 400])
def test_a_refresh_keeps_what_the_reader_has_done(command, width):
    write("flaky", "")
    command("run", "problem.on_error=worst")
    with watching("out") as (page, address):
        page.open(address, width)
        page.drawn("evaluations")
        page.click("#evaluations button", "log x")
        page.click("#live .failure summary")
        (opened,) = wait_for(lambda: page.each("#live .failure[open] summary"))
        page.click(".evaluations thead button", "loss")
        page.type(".evaluations input", "feasible")
        listed = page.text(".evaluations [role=status]")
        wait_for(lambda: page.text(".evaluations [role=status]") != listed)
        wait_for(lambda: len(page.each("#live .failure")) == 5)  # the latest four, and the open one
        assert page.each("#live .failure[open] summary") == [opened]
        assert page.value("document.activeElement.value") == "feasible"
        assert page.each(".evaluations [aria-sort]") == ["loss"]
        assert page.each("#evaluations [aria-pressed=true]")[0] == "log x"
        for words in (
            "are left",
            "<b>=0.",
            "<script>alert(1)</script>",
            "Best point",
            "node's work",
        ):
            assert words in page.text()
        assert len(page.seen("Page.loadEventFired")) == 1
        page.check(width)


@pytest.mark.parametrize("width", [1280])
def test_a_selected_word_stops_only_itself_and_the_page_says_so(command, width):
    command("run")
    with watching("out") as (page, address):
        page.open(address, width)
        after_refreshes(page, 1)
        page.value("getSelection().selectAllChildren(document.querySelector('#live .quiet'))")
        after_refreshes(page)
        assert page.value("document.body.className") == ""
        page.value("getSelection().selectAllChildren(document.getElementById('count'))")
        wait_for(lambda: page.value("document.body.className") == "paused")
        assert "while text is selected" in page.value(
            "getComputedStyle(document.body, ':before').content"
        )
        page.click("#live progress")
        after_refreshes(page)
        assert page.value("document.body.className") == ""


@pytest.mark.parametrize("width", [400])
def test_an_error_a_resume_and_ctrl_c_show_as_what_they_are(command, width):
    def state():
        return page.text("#live > .quiet").rpartition("· ")[2]

    def share():
        return page.value("document.querySelector('progress').value")

    first = command("run")
    write("broken", "")
    assert first.wait() == 1
    with watching("out") as (page, address):
        page.open(address, width)
        wait_for(lambda: state() == "failed")
        assert 0.005 <= (before := share()) < 0.5
        Path("broken").rename("hold")
        second = command("resume", "out", "problem.on_error=worst")
        wait_for(lambda: state() == "running")
        assert share() >= before
        Path("hold").unlink()
        after_refreshes(page)
        second.send_signal(signal.SIGINT)
        assert second.wait() == 130
        wait_for(lambda: state() == "stopped")
        assert before < share() < 0.9
        wait_for(lambda: "run failed" not in page.text())
        count = count_in(page)
        page.open(Path("out/report.html").absolute().as_uri(), width)
        assert f"1 to 20 of {count:,}" in page.text()
        assert "it lacks 1 run" in page.text()
        page.check(width)


@pytest.mark.parametrize("width", [1280, 400])
def test_a_folders_campaigns_are_listed_opened_and_compared(width):
    words = ("problem=b2", "strategy=es,cmaes", "runs=6")
    campaign(*words, "output=all/monday")
    campaign(*words, "problem.sigma0=1e-6", "output='all/old/a&b <i>'")
    campaign(*words, "output=secret")
    Path("all/link").symlink_to("../secret")
    write("all/damaged/campaign.json", "{")
    before = {path: path.stat().st_mtime_ns for path in Path("all").rglob("*")}
    with watching("all") as (page, address):
        page.open(address, width)
        wait_for(
            lambda: page.text().count("cmaes is best on b2") == 2 and "unreadable" in page.text()
        )
        assert sorted(page.each(".campaigns tbody th")) == ["damaged", "monday", "old/a&b <i>"]
        assert "problem.sigma0=1e-6" in page.text()
        assert page.text().count("finished") == 2
        page.click("input[name=old][value^=old]")
        page.click("input[name=new][value=monday]")
        page.click("#compare")
        wait_for(lambda: "old/a&b <i> (old) against monday (new)" in page.text())
        page.drawn("convergence")
        assert "cmaes (old)" in page.text("#convergence .legend")
        page.click("a", "All campaigns")
        page.click("a", "a&b")
        wait_for(lambda: "12 of 12 runs" in page.text("#count"))
        page.drawn("convergence")
        page.check(width)
        Path("all/old").rename("moved")
        wait_for(lambda: page.value("document.body.matches('.offline')"))
        Path("moved").rename("all/old")
        wait_for(lambda: not page.value("document.body.matches('.offline')"))
        for name in ("link", "../secret", Path("secret").absolute()):
            page.open(f"{address}open/?campaign={name}", width)
            assert "There is no such page" in page.text()
    assert {path: path.stat().st_mtime_ns for path in Path("all").rglob("*")} == before
