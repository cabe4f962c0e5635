"""The README, the lists of dependencies, and the public surface."""

import ast
import importlib
import inspect
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text("utf-8")
PUBLIC = [
    f"{module}.{name}"
    for module in ("ptls", "ptls.alternatives", "ptls.estimators", "ptls.experiments")
    for name in importlib.import_module(module).__all__
]


def test_the_readmes_example_prints_what_it_shows(capsys):
    code, shown = re.findall(r"```(?:python|text)\n(.*?)```", README, re.S)
    exec(code, {})
    assert capsys.readouterr().out == shown


def test_the_readmes_headline_is_the_benchmarks():
    page = (ROOT / "book/benchmark.md").read_text("utf-8")
    wide, others, default, _ = re.findall(r"\*\*(\S+)\*\* in the .*\*\*(\S+)\*\*", page)
    assert re.findall(r"problems \| (\S+) \| (\S+) \|", README) == [
        default,
        wide,
        others,
    ]


def test_the_guides_example_runs():
    namespace, page = {}, (ROOT / "book/start.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], namespace)
    assert namespace["recovery"].support.tolist() == [3, 17]
    assert namespace["result"].x[[3, 17]] == pytest.approx([2, -1], abs=0.3)


def test_the_package_keeps_to_its_own_names():
    for path in [*ROOT.glob("ptls/**/*.py"), *ROOT.glob("book/ptls_book/*.py")]:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("ptls"):
                assert "book" in path.parts or "ptls_book" not in node.module
                if not hasattr(importlib.import_module(node.module), "__path__"):
                    assert not any(n.name.startswith("_") for n in node.names), path


def test_the_readme_lists_every_chapter_and_its_links_lead_somewhere():
    links = set(re.findall(r"\]\(([^:)#]+)[)#]", README))
    assert all((ROOT / link).exists() for link in links)
    assert {f"book/{path.name}" for path in ROOT.glob("book/*.ipynb")} <= links


def test_conda_and_pip_agree():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    python, pip = "python" + project["requires-python"], {"pip": ["-e .[book,test]"]}
    assert conda == [python, *project["dependencies"], "pip", pip]


@pytest.mark.parametrize("path", PUBLIC)
def test_a_public_name_is_documented(path):
    assert re.search(rf"{path}\b", (ROOT / "book/api.md").read_text("utf-8"))
    module, _, name = path.rpartition(".")
    public = getattr(importlib.import_module(module), name)
    if callable(public):
        assert ">>>" in public.__doc__
    if inspect.isfunction(public):
        for argument in inspect.signature(public).parameters:
            assert re.search(rf"^ *(\w+, )*{argument}\b", public.__doc__, re.M), (
                argument
            )


def test_it_works_without_the_extras():
    program = """
import sys
extras = ["matplotlib", "sklearn", "h5py", "distributed", "pandas"]
sys.modules.update(dict.fromkeys(extras))
import ptls
assert callable(ptls.alternatives.tls) and not hasattr(ptls, "alternative")
problem = ptls.experiments.SCENARIOS[2].draw()
print(ptls.solve(problem.A, problem.b).converged)
import ptls.estimators
"""
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True
    )
    assert done.stdout == "True\n" and "pip install scikit-learn" in done.stderr
