"""Faults of the disk and of the folder stay out of the results."""

import errno
import fcntl
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import mulambda
from mulambda.strategies.common import locks
from tests.support import LIGHT, MULAMBDA, alive, campaign, finish, start, wait_for, write

OWN = ("problem.function=f.py:f", "problem.start=[1,1]", "strategy=cmaes", "stop.evaluations=12")


def with_own_mounts(script):
    """Run a shell's script in a mount namespace, where $M is the command."""
    words = ["unshare", "-rm", "sh", "-c"]
    if subprocess.run([*words, "true"], check=False).returncode:
        pytest.skip("mount namespaces are not available")
    out, err = finish(*words, f"M='{' '.join(MULAMBDA)}'; L='{' '.join(LIGHT)}'; {script}")
    return out + err


@pytest.mark.parametrize(
    "program",
    [
        'head -c 20000 /dev/zero > field.dat; echo "$1"',
        'echo 99; head -c 20000 /dev/zero > field.dat 2> /dev/null && echo "$1"; true',
        'e=$(head -c 400000 /dev/zero 2>&1 > big) || { rm big; echo "$e" >&2; exit 1; }; echo "$1"',
    ],
    ids=["no output", "output cut short", "it tidies up"],
)
def test_a_full_scratch_disk_ends_the_run_and_costs_no_design(program):
    write("sim.sh", program), Path("scratch").mkdir()
    said = with_own_mounts(f"""
        mount -t tmpfs -o size=200k none scratch
        $M run 'problem.command=sh sim.sh {{x1}}' 'problem.variables={{x1: [1, 2]}}' \
            problem.workdir={Path.cwd()}/scratch problem.keep=true problem.on_error=worst \
            strategy=cmaes stop.evaluations=20 output=out $L && exit 1
        mount -o remount,size=20m scratch && $M resume out
    """)
    assert "has no room" in said or "No space left" in said
    rows = mulambda.load("out").evaluations.dropna(subset="value")
    assert rows.value.tolist() == pytest.approx(rows.x1.tolist())
    assert len(rows) == 20


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_functions_full_disk_is_no_bad_design_either(wrapped):
    source = f"""
        def f(x):
            try:
                with open("/dev/full", "w") as file:
                    file.write("field")
            except OSError as error:
                raise {"RuntimeError('cannot save') from error" if wrapped else ""}
    """
    write("f.py", source)
    (run,) = campaign(*OWN, "problem.on_error=worst").runs.itertuples()
    assert (run.status, run.evaluations) == ("failed", 0)


def test_errors_about_a_read_only_folder_name_it():
    campaign("problem=b2", "runs=1", "stop.evaluations=9", "output=out")
    said = with_own_mounts("""
        mount --bind -o ro out out
        $M report out; $M run problem=b2 output=out/a/b $L; $M report out --output new figures=false
    """)
    assert f"Cannot write to {Path.cwd()}/out: add --output" in said
    assert f"Cannot create {Path.cwd()}/out/a/b" in said
    Path("out/table.md").unlink(), Path("out/table.md").mkdir()
    assert "out/table.md'." in finish(*MULAMBDA, "report", "out", code=1)[1]


def test_an_error_says_why_it_names_a_project_that_is_gone(cli, monkeypatch):
    write("project/f.py", "def f(x): return x @ x")
    monkeypatch.chdir("project")
    campaign(*OWN, "output=out")
    monkeypatch.chdir("..")
    Path("project/out").rename("alone"), Path("project").rename("renamed")
    assert "which is gone. It finds your files again" in cli("resume", "alone", "runs=2").err
    Path("alone").rename("renamed/out")
    assert cli("resume", "renamed/out", "runs=2").code == 0


WAITING = """
    import os, time
    def f(x):
        while os.environ.get("OLD") and not os.path.exists("go"):
            open("began", "w").close()
            time.sleep(0.02)
        return x @ x - 1000 * ("OLD" in os.environ)
"""


@pytest.mark.parametrize("how", ["deleted", "moved"])
@pytest.mark.parametrize("more", [(), ("simulate=equal",)], ids=["journalled", "whole runs"])
def test_an_old_command_writes_nothing_into_a_new_campaign(how, more):
    write("f.py", WAITING)
    words = (*OWN, *more, "runs=2", "output=out")
    old = start(*MULAMBDA, "run", *words, *LIGHT, env=os.environ | {"OLD": "1"})
    wait_for(Path("began").exists)
    shutil.rmtree("out") if how == "deleted" else Path("out").rename("moved")
    campaign(*words)
    before = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    Path("go").touch()
    assert "was moved or deleted while its campaign ran" in old.communicate()[1]
    assert old.returncode == 1
    assert {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()} == before
    if how == "moved" and not more:
        assert len(mulambda.load("moved").evaluations) == 1


@pytest.mark.parametrize("harm", ["cut", "deleted", "cut while unfinished"])
def test_a_short_journal_is_named_and_costs_no_rows(cli, harm):
    write("f.py", "def f(x): return x @ x")
    campaign(*OWN, "output=out")
    whole, (journal,) = Path("out/evaluations.csv").read_text(), Path("out/journals").iterdir()
    assert "journal" not in cli("report", "out", "figures=false").err
    journal.unlink() if harm == "deleted" else os.truncate(journal, journal.stat().st_size // 2)
    if harm == "cut while unfinished":
        Path("out/records.jsonl").unlink()
    assert journal.name in cli("report", "out", "figures=false").err
    cli("report", "out", "figures=false")
    assert [path.read_text() for path in Path("out").glob("evaluations.*.csv")] == [whole]


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def _no_flock(request, monkeypatch):
    def flock(*arguments):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)


DEAD_NODE = """
import filelock, os, socket
socket.gethostname = lambda: "other"
with filelock.SoftFileLock("out/.lock"):
    os._exit(0)
"""


@pytest.mark.usefixtures("_no_flock")
def test_without_flock_a_dead_nodes_lock_is_named(cli, monkeypatch):
    (deep := Path(60 * "d")).mkdir()  # so that the message is a long one
    monkeypatch.chdir(deep)
    campaign("problem=b2", "runs=1", "stop.evaluations=9", "output=out")
    finish(sys.executable, "-c", DEAD_NODE)
    for command in ("resume", "sync"):
        assert f"delete {Path.cwd()}/out/.lock" in cli(command, "out").err
    monkeypatch.setattr(locks, "_PATIENCE", 0.01)
    with pytest.raises(OSError, match="delete"), locks.holding_lock(Path("out/.lock")):
        pass
    Path("out/.lock").unlink()
    assert cli("resume", "out", "runs=2").code == 0


SOLVERS = {
    "timeout": "timeout 300 sleep 200 & echo $! >> {listed}; wait",
    "bare": "env -i timeout 300 sleep 200 & echo $! >> {listed}; wait",
    "setsid": "setsid -f sh -c 'echo $$ >> {listed}; exec sleep 200'; sleep 200",
}


@pytest.mark.parametrize(
    ("solver", "where", "ending"),
    [
        ("timeout", "local", signal.SIGINT),
        ("setsid", "function", signal.SIGINT),
        ("setsid", "inline", signal.SIGINT),
        ("setsid", "inline", signal.SIGKILL),
        ("bare", "inline", signal.SIGKILL),
    ],
)
def test_a_solver_outside_its_programs_group_ends_with_the_command(solver, where, ending):
    listed = write("solvers", "")
    script = write("sim.sh", SOLVERS[solver].format(listed=listed))
    write("f.py", f"import subprocess\ndef f(x): subprocess.run(['sh', '{script}'])")
    problem = OWN[0] if where == "function" else "problem.command=sh sim.sh"
    cluster = "cluster=inline" if where == "inline" else "cluster=local"
    driver = start(*MULAMBDA, "run", problem, *OWN[1:], *LIGHT, cluster, "cluster.cpus=1")
    solvers = [psutil.Process(int(word)) for word in wait_for(lambda: listed.read_text().split())]
    driver.send_signal(ending)
    driver.communicate()
    wait_for(lambda: not alive(solvers), 30)


def test_a_server_that_a_finished_call_has_left_stays():
    listed = write("servers", "")
    script = f"""
        setsid -f sh -c 'echo $$ > {listed}; exec sleep 200'
        until [ -s {listed} ]; do :; done; echo 1
    """
    write("sim.sh", script)
    campaign("problem.command=sh sim.sh", "problem.start=[1]", "stop.evaluations=1")
    (server,) = alive([psutil.Process(int(listed.read_text()))])
    server.kill()
