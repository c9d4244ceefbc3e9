"""A resume notices an edit to any of the user's modules."""

import sys
from pathlib import Path

import pytest

from tests.support import LIGHT, MULAMBDA, finish, plain_environment, write

OWN = ("problem.start=[1,1]", "strategy=cmaes", "stop.evaluations=4", "output=out", *LIGHT)
FUNCTION = "problem.function=model.py:f"
FORMS = {
    "in turn": ({"model.py": "from middle import f", "middle.py": "from post import f"}, FUNCTION),
    "in the call": ({"model.py": "def f(x):\n import post\n return post.f(x)"}, FUNCTION),
    "by a computed name": ({"model.py": "f = __import__('po' + 'st').f"}, FUNCTION),
    "from the path": ({"model.py": "def f(x):\n from post import f\n return f(x)"}, FUNCTION),
    "in a package": (
        {"kit/__init__.py": "", "kit/a.py": "def f(x):\n from . import post\n return post.f(x)"},
        "problem.function=kit.a:f",
    ),
    "by a program": (
        {"sim.py": "import post; print(post.f([1]))"},
        f"problem.command={sys.executable} -S sim.py",
    ),
    "by a plugin": ({"mine.py": "def later():\n import post"}, "plugins=mine.py|problem=b2|runs=1"),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_edit_to_an_imported_module_is_named(form):
    files, words = FORMS[form]
    for name, text in files.items():
        write(name, text)
    folder = {"from the path": "lib", "in a package": "kit"}.get(form, ".")
    post = write(Path(folder, "post.py"), "def f(x): return x[0] / 1000")
    write("unused.py", "")
    environment = plain_environment() | {"PYTHONPATH": str(Path("lib").absolute())}
    own = OWN[form == "by a plugin" :]
    finish(*MULAMBDA, "run", *words.split("|"), *own, env=environment)
    post.write_text("def f(x): return x[0]"), write("unused.py", "a = 1")
    said = finish(*MULAMBDA, "resume", "out", "runs=2", env=environment)[1]
    assert said.count("has changed") == said.count("post.py has changed") == 1


@pytest.mark.parametrize("call", ["post.f(x)", "Model().f(x)"])
def test_a_tracked_call_notices_it_too(call):
    source = "def f(x): return x[0] / 1000\nclass Model:\n def f(self, x): return x[0] / 1000"
    script = f"""
        import sys, mulambda, post
        from post import Model
        light = {{"tracking": "none", "figures": False}}
        budget = int(sys.argv[1])
        mulambda.minimize(lambda x: {call}, [1], budget=budget, output="out", campaign=light)
    """
    write("post.py", source), write("main.py", script)
    finish(sys.executable, "main.py", "2")
    write("post.py", source.replace(" / 1000", ""))
    assert "post.py has changed" in finish(sys.executable, "main.py", "4")[1]
