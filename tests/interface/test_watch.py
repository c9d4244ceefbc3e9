"""`mulambda watch`, and the log of activity that it reads."""

import html
import http.client
import json
import re
import shutil
import signal
import sys
import threading
from pathlib import Path

import psutil
import pytest

import mulambda
from mulambda.experiments.outputs.report.nodes import NodeSection
from mulambda.experiments.outputs.watch.follower import FolderFollower
from mulambda.experiments.outputs.watch.live_page import LivePage
from mulambda.experiments.outputs.watch.server import WatchServer
from mulambda.platform.folder.activity import Activity
from mulambda.platform.folder.campaign import CampaignFolder
from tests.support import (
    LIGHT,
    campaign,
    lines_in,
    start,
    wait_for,
    write,
)

SLOW = """
    import time
    def f(p):
        time.sleep(0.1)
        if p["<b>"] > 0.7:
            raise ValueError("<script>alert(1)</script>")
        return {"loss": (p["<b>"] - 0.3) ** 2 + p["y"], "size": p["y"]}
"""


@pytest.fixture
def running():
    write("slow.py", SLOW)
    problem = {"function": "slow.py:f", "objective": "loss", "on_error": "worst"}
    write("e.yaml", json.dumps({"problem": problem | {"variables": {"<b>": [0, 1], "y": [0, 1]}}}))
    words = ("experiment=e.yaml", "strategy=random", "stop.evaluations=5000", "output=out", *LIGHT)
    process = start(sys.executable, "-m", "mulambda", "run", *words)
    wait_for(lambda: lines_in("out/journals/*") > 25)
    yield process
    process.kill()
    process.communicate()


def text_of(page, part="live"):
    return html.unescape(re.sub("<.*?>", "", page.parts("").get(part, {"html": ""})["html"]))


def page_of(path="out"):
    return LivePage(CampaignFolder(Path(path)))


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_it_tells_a_stopped_campaign_from_a_running_one(running, ending):
    page = page_of()
    assert "· running" in text_of(page)
    running.send_signal(ending)
    assert "To watch it: mulambda watch out" in running.communicate()[1]
    (journal,) = Path("out/journals").iterdir()
    assert "· stopped" in (text := text_of(page))
    assert f"\n{journal.read_text().count('busy')} of up to 5,000" in text


def test_it_shows_who_a_race_has_dropped():
    words = ("problem=b2,b3", "strategy=cmaes,random", "stop.evaluations=500", "runs=9")
    campaign(*words, "race=true", "output=out")
    page = page_of()
    assert "finished\n32 of 32 runs" in text_of(page)
    assert "The race has dropped 1 of 2 variants." in text_of(page)
    wait_for(lambda: "dropped after 7" in text_of(page, "report"))


def test_it_follows_a_resume_and_writes_nothing(cli):
    campaign("problem=b2", "strategy=es,cmaes", "runs=3", "stop.evaluations=100", "output=out")
    Path("out/.lock").unlink(missing_ok=True)
    before = {path: path.stat().st_mtime_ns for path in (Path("out"), *Path("out").rglob("*"))}
    page = page_of()
    assert Activity(Path("out/activity.jsonl")).done == 6
    assert "finished\n6 of 6 runs, 600 evaluations" in text_of(page)
    wait_for(lambda: "Convergence" in text_of(page, "report"))
    assert {path: path.stat().st_mtime_ns for path in before} == before
    assert "report" not in page.parts(page.parts("")["report"]["version"])
    assert cli("resume", "out", "runs=4").code == 0
    assert "8 of 8 runs, 800 evaluations" in text_of(page)
    wait_for(lambda: "from 8 runs" in text_of(page, "report"))
    shutil.rmtree("out")
    assert "is no campaign folder" in text_of(page)


def test_a_refresh_reads_only_what_is_new():
    campaign("problem=b2", "runs=400", "stop.evaluations=100", "output=out")
    *lines, last = (records := Path("out/records.jsonl")).read_bytes().splitlines(keepends=True)
    records.write_bytes(b"".join(lines) + last[:50])
    (follower := FolderFollower(CampaignFolder(Path("out")))).read_on()
    assert follower.runs == 399
    records.write_bytes(b"".join(b"?" * (len(line) - 1) + b"\n" for line in lines) + last)
    before = psutil.Process().io_counters().read_chars
    follower.read_on()
    assert psutil.Process().io_counters().read_chars - before < records.stat().st_size / 10
    assert (follower.runs, follower.evaluations) == (400, 40_000)


def test_a_failed_run_counts_once_when_it_is_mended(cli):
    write("f.py", "import os\ndef f(x): return float(x[0]) ** 2 / os.path.exists('mended')")
    words = ("problem.function=f.py:f", "problem.start=[1]", "stop.evaluations=9", "output=out")
    assert cli("run", *words, "runs=2", *LIGHT).code == 1
    assert "2 runs failed." in text_of(page := page_of())
    write("mended", "")
    assert cli("resume", "out").code == 0
    assert ("2 of 2 runs, 18 evaluations" in (text := text_of(page)), "runs failed" in text) == (
        True,
        False,
    )


def test_the_server_answers_only_to_its_own_name_on_loopback(cli):
    campaign("problem=b2", "runs=1", "output=out")
    with WatchServer.open(page_of(), 0) as server:
        threading.Thread(target=server.serve_forever).start()
        host, port = server.server_address

        def status(name, path="/parts", method="GET"):
            connection = http.client.HTTPConnection(host, port)
            connection.request(method, path, headers={"Host": name})
            with connection.getresponse() as answer:
                return answer.status

        try:
            assert (host, status(f"localhost:{port}"), status("127.0.0.1:1", "/")) == (
                "127.0.0.1",
                200,
                200,
            )
            assert {status(n) for n in ("evil.test", "localhost.evil.test", "", "localhost@x")} == {
                403
            }
            assert status("localhost", "/../campaign.json") == 404
            assert status("localhost", method="POST") == 501
            assert "it is in use" in cli("watch", "out", "--port", port).err
        finally:
            server.shutdown()
    assert "is no campaign folder" in cli("watch", "nowhere").err


def test_work_joins_losses_and_time_left_from_the_log():
    lines = [
        {"time": 100, "done": 0, "driver": ["elsewhere", 1]},
        {"time": 100, "done": 0, "workers": {"a": 2}},
        {"time": 140, "done": 4, "workers": {"a": 2, "b": 1}, "work": {"a": [80, 8]}},
        {"time": 160, "done": 6, "workers": {"b": 1}, "work": {"b": [10, 9]}},
        {"time": "damaged"},
        {"time": 9000, "done": 6, "driver": ["elsewhere", 2]},
        {"time": 9000, "done": 6, "workers": {"b": 1}},
        {"time": 9020, "done": 7, "work": {"b": [20, 1]}, "ended": True},
    ]
    write("log", "".join(json.dumps({"work": {}} | line) + "\n" for line in lines))
    section = NodeSection(activity := Activity(Path("log")))
    a, b = section.rows
    assert (a.shares, b.shares) == ([1] * 40 + [0] * 40, [0] * 40 + [0.5] * 20 + [1] * 20)
    assert section.events == ["b joined after 40 s.", "a was lost or retired after 1 min 0 s."]
    assert (a.marks, b.marks, activity.is_running) == ([(60, False)], [(40, True)], False)
    assert activity.seconds_left(10**9) + activity.quiet_seconds == pytest.approx(
        20 * (10**9 - 7), abs=2
    )


def test_the_ranking_so_far_is_in_order_before_every_variant_has_run():
    campaign("problem=b2", "strategy.mu=40,5,15,20", "runs=3", "output=out")
    records = Path("out/records.jsonl")
    records.write_text("".join(records.read_text().splitlines(keepends=True)[:9]))
    assert mulambda.load("out").ranking.variant.tolist() == ["mu=5", "mu=15", "mu=40", "mu=20"]
