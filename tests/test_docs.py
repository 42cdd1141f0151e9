"""The examples in the manual, in docstrings and in examples/ run."""

import doctest
import importlib
import inspect
import pkgutil
import pydoc
import re
import shlex
import shutil

import matplotlib.pyplot as plt
import pytest

import fidfreq
from fidfreq._cli import main
from helpers import ROOT, python


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_page(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", text, re.S):
        if language == "python":
            exec(code, names)
        else:
            assert [main(shlex.split(line)[1:]) for line in code.splitlines()] == [0] * code.count(
                "\n"
            )
    plt.close("all")
    assert all((page.parent / target).exists() for target in re.findall(r"\]\(([^)#]+)", text))


def test_docstrings():
    names = [
        "fidfreq",
        *(module.name for module in pkgutil.walk_packages(fidfreq.__path__, "fidfreq.")),
    ]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 10
    assert not any(result.failed for result in results)


def test_help_explains_every_option_in_plain_words():
    text = pydoc.plain(pydoc.render_doc(fidfreq.extract))
    for name in inspect.signature(fidfreq.extract).parameters:
        assert re.search(rf"^    (\w+, )*{name}(, \w+)*$", text, re.M), name
    assert "numpy.dtype" not in pydoc.render_doc(fidfreq) + pydoc.render_doc(fidfreq.simulate)


def test_the_reference_lists_every_name():
    words = re.findall(r"\w+", (ROOT / "docs/reference.md").read_text())
    assert set(fidfreq.__all__) - set(words) == {"__version__"}


def test_the_papers_are_redrawn(tmp_path):
    done = python(ROOT / "examples/reproduce_papers.py", tmp_path)
    assert "100 near-null dimensions" in done.stdout, done.stderr
    assert len(list(tmp_path.glob("*.png"))) == 9


def test_the_methods_are_compared():
    assert python(ROOT / "examples/compare_methods.py", 10).stdout.count("\n|") > 25
