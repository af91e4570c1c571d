import importlib

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import HAMMING

import hgp_fast as hf
from hgp_fast import _kernels
from hgp_fast._cli import main


@pytest.fixture(autouse=True)
def outside_the_checkout(tmp_path, monkeypatch):
    """So that subprocesses import the installed package."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def use_instruction_set(monkeypatch):
    """Call with a name to build later decoders on that instruction set."""

    def use(name):
        module = importlib.import_module(f"hgp_fast._kernels.product.{name}")
        monkeypatch.setattr(_kernels, "fastest_build", lambda *_: module)
        monkeypatch.setattr(_kernels, "active", module)
        monkeypatch.setattr(_kernels, "INSTRUCTION_SET", name)

    return use


@pytest.fixture
def load(tmp_path):
    def load(name, content, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        matrix = hf.load_matrix(tmp_path / name, **options)
        assert isinstance(matrix, sp.csr_matrix) and matrix.dtype == np.uint8
        return matrix.toarray().tolist()

    return load


@pytest.fixture
def cli(capsys):
    """Runs a command in an empty folder. Returns its status, output and messages."""
    np.savetxt("hamming.txt", HAMMING)

    def cli(command):
        try:
            status = main(command.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return cli
