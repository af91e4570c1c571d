"""Files as people and their tools save them: named matrices, prints, and slips of the hand."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from helpers import random_seed
from test_files import SEPARATORS, VARIANTS, table, written

from hgp_fast._cli import main

STAIRS = [[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]]
FIRST, SECOND = [[1, 1, 0], [0, 1, 1]], [[1, 0, 1], [1, 1, 0]]
HX, HZ = [[1, 0, 1, 0, 1], [0, 1, 0, 1, 1]], [[1, 1, 0, 0, 1], [0, 0, 1, 1, 1]]
CHALLENGE = '{"n": 5, "k": 1, "checks": {"X": [[0,2,4],[1,3,4]], "Z": [[0,1,4],[2,3,4]]}}'
QCODE = "n,5\nk,1\nxm,2\nzm,2\nHx\n0,2,4,\n1,3,4,\nHz\n0,1,4,\n2,3,4,"
PRINTS = {
    "numpy": str,
    "numpy floats": lambda m: str(m.astype(float)),
    "numpy bools": lambda m: str(m.astype(bool)),
    "repr": repr,
    "assignment": lambda m: f"H = np.{m.astype(np.int32)!r}",
    "list": lambda m: str(m.tolist()),
    "pandas": lambda m: pd.DataFrame(m).to_csv(),
    "pandas with no index": lambda m: pd.DataFrame(m).to_csv(index=False),
    "pandas with names": lambda m: pd.DataFrame(m).add_prefix("q").to_csv(),
    "pandas print": lambda m: pd.DataFrame(m).to_string(),
    "matlab": lambda m: "[" + table(m).strip().replace("\n", "; ") + "]",
    "matlab script": lambda m: "H = [\n" + table(m).replace("\n", ";\n") + "];\n",
    "matlab print": lambda m: "H =\n\n" + table(m, "     "),
    "label": lambda m: "H = " + table(m),
}


@pytest.mark.parametrize("name", PRINTS)
def test_prints_come_back(load, name):
    rng = np.random.default_rng(0)
    for _ in range(40):
        matrix = random_seed(rng, rng.integers(1, 8), rng.integers(3, 45), 0.4)
        assert load("h.txt", PRINTS[name](matrix)) == matrix.tolist()


@pytest.mark.parametrize("variant", VARIANTS)
def test_prints_and_named_matrices_however_they_were_saved(load, variant):
    save = VARIANTS[variant]
    for write in PRINTS.values():
        assert load("h.txt", save(write(np.array(STAIRS)))) == STAIRS
    assert load("c.qcode", save(QCODE), select="Hz") == HZ
    assert load("c.json", save(CHALLENGE), select="X") == HX


@pytest.mark.parametrize("separator", SEPARATORS)
def test_a_qcode_from_a_spreadsheet(load, separator):
    assert load("c.qcode", SEPARATORS[separator](QCODE + "\n"), select="Hx") == HX


@pytest.mark.parametrize(
    "text",
    [
        "H = 1 1 0 0\n    0 1 1 0\n    0 0 1 1",
        "H: 1,1,0,0\n0,1,1,0\n0,0,1,1",
        "parity checks = 1100\n0110\n0011",
        "n = 4\n1 1 0 0\n\n0 1 1 0\n\n\n0 0 1 1",
        "[1 1 0 0]\n[0 1 1 0]\n[0 0 1 1]",
        "Columns 1 through 3\n\n1 1 0\n0 1 1\n0 0 1\n\nColumn 4\n\n0\n0\n1",
        "# row 1\n1 1 0 0\n# row 2\n0 1 1 0\n# row 3\n0 0 1 1",
    ],
)
def test_no_row_is_dropped(load, text):
    assert load("h.txt", text) == STAIRS


@pytest.mark.parametrize(
    "text, message",
    [
        ("l100\n0110\n0011", "line 1"),
        ("1100\n011O\n0011", "line 2"),
        ("l 1 0 0\n0 1 1 0\n0 0 1 1", "line 1"),
        ("x,1,0,0\n0,1,1,0\n0,0,1,1", "line 1"),
        ("1 1 0 0\n0 1 1 0\nO O l l", "line 3"),
        ("#N/A,1,0,0\n0,1,1,0", "line 1"),
        ("[[1 1 0]\n [0 1]]", "line 2"),
        ("[[1 1 0]\n [0 1 1]", "not closed"),
        (str(np.eye(40, dtype=int)), "cut short"),
        (repr(np.eye(40, dtype=int)), "cut short"),
        (pd.DataFrame(np.eye(90, dtype=int)).to_string(max_rows=8, max_cols=8), "cut short"),
    ],
    ids=range(11),
)
def test_a_broken_row_is_named(load, text, message):
    with pytest.raises(ValueError, match=message):
        load("h.txt", text)


def test_any_one_slip_in_a_row_is_read_rightly_or_named(load):
    for separator in ("", " ", ","):
        text = table(STAIRS, separator)
        for at in (at for at, letter in enumerate(text) if letter in "01"):
            for slip in "lOoI?x":
                line = text.count("\n", 0, at) + 1
                with pytest.raises(ValueError, match=f"line {line}:"):
                    load("h.txt", text[:at] + slip + text[at + 1 :])


def as_mat(**matrices):
    return written(lambda file: scipy.io.savemat(file, matrices, do_compression=True))


PAIRS = {
    "comments.txt": f"# H1\n{table(FIRST)}\n# H2\n{table(SECOND)}",
    "close.txt": f"# H1\n{table(FIRST)}# H2\n{table(SECOND)}",
    "titles.txt": f"H1\n{table(FIRST)}H2\n{table(SECOND)}",
    "labels.txt": f"H1 = {table(FIRST)}H2 = {table(SECOND)}",
    "script.m": "H1 = [1 1 0; 0 1 1];\nH2 = [1 0 1; 1 1 0];",
    "named.json": json.dumps({"H1": FIRST, "H2": SECOND, "name": "mine", "distances": [3, 3]}),
    "named.npz": written(lambda file: np.savez(file, H1=FIRST, H2=SECOND, n=13)),
    "named.mat": as_mat(H1=np.array(FIRST, float), H2=sp.csc_matrix(SECOND, dtype=float), n=13),
}


@pytest.mark.parametrize("name", PAIRS)
def test_two_matrices_are_chosen_by_one_rule(load, name, capsys):
    with pytest.raises(ValueError, match=r"2 matrices.*0: H1 \(2x3\); 1: H2 \(2x3\)"):
        load(name, PAIRS[name])
    for select, expected in (("H1", FIRST), ("h2", SECOND), (1, SECOND), ("0", FIRST)):
        assert load(name, PAIRS[name], select=select) == expected
    assert main(["code", name]) == 0 and "[[13,1]]" in capsys.readouterr().out


@pytest.mark.parametrize(
    "name, content, select, expected",
    [
        ("a.json", '{"H1": [[1,1,0],[0,1,1]], "H2": [[1,1]]}', "H2", [[1, 1]]),
        ("a.json", json.dumps({"H": FIRST}), None, FIRST),
        ("a.json", CHALLENGE, "Z", HZ),
        ("a.qcode", QCODE.replace("Hx", "d,2\nHx") + "\nLx\nLz\n0,2,\nMapping\n", "Hz", HZ),
        ("a.txt", ",0,1,2\n0,1,1,0\n1,0,1,1", None, FIRST),
        ("a.csv", ",0.0,1.0,2.0\n0.0,1.0,1.0,0.0\n1.0,0.0,1.0,1.0", None, FIRST),
        ("a.mat", as_mat(H=np.array(FIRST, bool)), None, FIRST),
        ("a.npz", written(lambda f: np.savez(f, h=FIRST, coords=[[0.5, 7]])), "h", FIRST),
        ("a.npz", written(lambda f: np.savez(f, h=FIRST, format="dense")), "h", FIRST),
    ],
    ids=range(9),
)
def test_published_formats(load, name, content, select, expected):
    assert load(name, content, select=select) == expected


@pytest.mark.parametrize("content", [CHALLENGE, QCODE], ids=["json", "qcode"])
def test_one_file_with_hx_and_hz_names_a_code(content, tmp_path, capsys):
    (tmp_path / "code").write_text(content)
    assert main(["code", "code"]) == 0 and "[[5,1]]" in capsys.readouterr().out


@pytest.mark.parametrize("compressed", [False, True])
def test_a_damaged_mat_file_is_an_error_not_a_crash(load, compressed):
    matrices = {"a": np.array(STAIRS, float), "b": sp.csc_matrix(STAIRS, dtype=float)}
    whole = written(lambda file: scipy.io.savemat(file, matrices, do_compression=compressed))
    refused = 0
    for at in range(120, len(whole)):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x4E]) + whole[at + 1 :]):
            for select in matrices:
                try:
                    load("h.mat", content, select=select)
                except ValueError:
                    refused += 1
    assert refused > len(whole)
