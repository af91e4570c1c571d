import importlib

import pytest

from hgp_fast import _kernels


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
        monkeypatch.setattr(_kernels, "INSTRUCTION_SET", name)

    return use
