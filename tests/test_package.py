"""The installed package, and the examples in its docstrings and manual."""

import doctest
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, run_python

import hgp_fast as hf

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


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


def test_command_examples(tmp_path):
    script = "".join(blocks(ROOT / "docs" / "commands.md", "sh"))
    path = f"PATH={shlex.quote(str(Path(sys.executable).parent))}:$PATH"
    result = subprocess.run(
        ["bash", "-ec", f"{path}\n{script}"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "hgp-fast decode" in script and result.returncode == 0, result.stderr


USE_NATIVE = """
import numpy as np, pytest, hgp_fast as hf, simulator, packed
code = hf.bundled_code("peg34_900")
errors = (np.random.default_rng(0).random((200, code.n)) < 0.03).astype(np.uint8)
syndromes = np.ascontiguousarray((code.hx @ errors.T).T % 2)
for method in (None, "ssf", "ssf+pal"):
    decoder = hf.Decoder(code, method, error_rate=0.03)
    expected, converged = decoder.decode_batch(syndromes, return_converged=True)
    corrections = np.empty_like(errors)
    assert simulator.count_halts(decoder, syndromes, corrections) == (~converged).sum()
    assert (corrections == expected).all()
    row, answer = (np.packbits(a[0], bitorder="little").tobytes() for a in (syndromes, expected))
    assert packed.decode(decoder, row) == answer
with pytest.raises(ValueError, match="only 0 and 1"):
    simulator.count_halts(decoder, syndromes + 1, corrections)
with pytest.raises(TypeError, match="expected an hgp_fast.Decoder"):
    simulator.count_halts(code, syndromes, corrections)
"""
PACKED = """
from hgp_fast.native cimport NativeDecoder

def decode(decoder, bytes syndrome):
    cdef NativeDecoder native = NativeDecoder(decoder)
    correction = bytearray((native.num_qubits + 7) // 8)
    native.decode_packed(syndrome, correction)
    return correction
"""


def test_another_cython_module_decodes_without_the_gil(tmp_path, monkeypatch):
    [example] = blocks(ROOT / "docs" / "embedding.md", "cython")
    (tmp_path / "simulator.pyx").write_text(example)
    (tmp_path / "packed.pyx").write_text(PACKED)
    monkeypatch.setenv("CFLAGS", "-O0")
    if Path(hf.__file__).parent.parent == ROOT:  # Cython cannot see into an editable install.
        monkeypatch.setenv("PYTHONPATH", str(ROOT))
    for step in (
        ["-m", "Cython.Build.Cythonize", "-i", "simulator.pyx", "packed.pyx"],
        ["-c", USE_NATIVE],
    ):
        result = run_python(*step, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
