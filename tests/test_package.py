"""The installed package, and the examples in its docstrings and manual."""

import doctest
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, blocks, run_python

import hgp_fast as hf

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_import_and_the_default_decoder_load_no_heavy_library():
    script = (
        "import sys, hgp_fast as hf; "
        "hf.simulate(hf.bundled_code('peg34_900'), error_rate=0.01, shots=10); "
        "print({'ldpc', 'matplotlib', 'sinter', 'stim', 'distributed'} & set(sys.modules))"
    )
    assert run_python("-c", script).stdout == "set()\n"


@pytest.mark.parametrize(
    "module, use, extra",
    [
        ("sinter", "import hgp_fast.sinter", "sinter"),
        ("matplotlib", "main(['plot', 'syndrome'])", "plot"),
        ("distributed", "main(['simulate', '--scheduler', '127.0.0.1:1'])", "dask"),
    ],
)
def test_a_missing_library_names_its_extra(module, use, extra):
    script = f"import sys; sys.modules[{module!r}] = None; from hgp_fast._cli import main; {use}"
    assert f'pip install ".[{extra}]"' in run_python("-c", script).stderr


def test_every_compiled_module_ships_with_its_stub():
    package = Path(hf.__file__).parent
    compiled = list(package.rglob("*.so"))
    assert len(compiled) >= 4 and (package / "py.typed").exists()
    for module in compiled:
        assert module.with_name(module.name.split(".")[0] + ".pyi").exists()


@pytest.mark.parametrize("name", [name for name in hf.__all__ if not name.startswith("_")])
def test_docstrings(name):
    public = getattr(hf, name)
    assert public.__doc__
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(public, module=False, globs={}):
        assert runner.run(example).failed == 0


@pytest.mark.parametrize(
    "example",
    [
        pytest.param(example, id=f"{page.stem}-{index}")
        for page in PAGES
        for index, example in enumerate(blocks(page, "python"))
    ],
)
def test_python_examples(example, tmp_path):
    (tmp_path / "example.py").write_text(example)
    result = run_python("example.py", cwd=tmp_path)
    assert result.returncode == 0, result.stderr


def test_the_tutorial_shows_its_true_output():
    failed, tried = doctest.testfile(str(ROOT / "docs" / "index.md"), module_relative=False)
    assert tried > 10 and not failed


def test_every_public_name_is_in_the_reference():
    listed = (ROOT / "docs" / "reference.md").read_text().split()
    assert all(f"hgp_fast.{name}" in listed for name in hf.__all__ if name[0] != "_")


def test_command_examples(tmp_path):
    script = "".join(blocks(ROOT / "docs" / "commands.md", "sh"))
    path = f"PATH={shlex.quote(str(Path(sys.executable).parent))}:$PATH"
    result = subprocess.run(
        ["bash", "-ec", f"{path}\n{script}"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "hgp-fast decode" in script and result.returncode == 0, result.stderr
