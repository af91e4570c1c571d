import runpy

import pytest
from helpers import ROOT

Choices = runpy.run_path(str(ROOT / "benchmarks" / "choices.py"))["Choices"]


def test_flags_that_were_given_but_not_used_are_named():
    choices = Choices({"--code": {"mine": None}, "-p": [0.01], "--seconds": None, "--only": []})
    assert choices.use("-p") == [0.01]
    assert choices.selects("any case")
    assert choices.unused() == ["--code"]


@pytest.mark.parametrize(
    ("name", "selected", "unused"),
    [
        ("mitten200@0.002", True, ["--only 'bb144'"]),
        ("apm576@0.002", False, ["--only 'mitten'", "--only 'bb144'"]),
    ],
)
def test_each_word_that_selects_no_case_is_named(name, selected, unused):
    choices = Choices({"--only": ["mitten", "bb144"]})
    assert choices.selects(name) == selected
    assert choices.unused() == unused
