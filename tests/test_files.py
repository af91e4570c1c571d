import io
import json
import pickle
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from helpers import degenerate_seed, outside_file, random_seed, ring

import hgp_fast as hf

MATRIX = np.array([[1, 1, 0, 0, 1], [0, 1, 1, 0, 0], [1, 0, 1, 1, 1]])


def supports(matrix, base=0):
    return [(np.flatnonzero(row) + base).tolist() for row in matrix]


def table(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def alist(matrix, padded=False):
    halves = supports(matrix, 1), supports(matrix.T, 1)
    degrees = [list(map(len, half)) for half in halves]
    lists = [
        row + [0] * padded * (max(counts) - len(row))
        for half, counts in zip(halves, degrees, strict=True)
        for row in half
    ]
    return table([matrix.shape, map(max, degrees), *degrees, *lists])


def code_file(matrix, name="first"):
    rows = [["n", matrix.shape[1]], ["m", len(matrix)], ["dv", 2], ["dc", 3], ["id", name]]
    rows += [["bit_nbhd"], *([*row, ""] for row in supports(matrix.T))]
    return table([*rows, ["check_nbhd"], *([*row, ""] for row in supports(matrix))], ",")


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


TEXTS = {
    "dense.txt": table,
    "dense.csv": lambda m: table(m, ","),
    "floats.txt": lambda m: written(lambda f: np.savetxt(f, m)).decode(),
    "header.txt": lambda m: table([m.shape, *m]),
    "lists.txt": lambda m: table([m.shape, *supports(m)]),
    "columns.alist": lambda m: alist(m.T),
    "padded.alist": lambda m: alist(m.T, padded=True),
    "rows.alist": alist,
    "alist.txt": alist,
    "sparse.mtx": lambda m: written(lambda f: scipy.io.mmwrite(f, sp.coo_matrix(m))).decode(),
    "array.mtx": lambda m: written(lambda f: scipy.io.mmwrite(f, m.astype(float))).decode(),
    "pattern.mtx": lambda m: written(
        lambda f: scipy.io.mmwrite(f, sp.coo_matrix(m), field="pattern")
    ).decode(),
    "one.code": code_file,
    "rows.json": lambda m: json.dumps(m.tolist(), indent=1),
    "floats.json": lambda m: json.dumps(
        {"bit_nbhd": supports(m.T, 0.0), "check_nbhd": supports(m, 0.0)}
    ),
    "lists.json": lambda m: json.dumps({"bit_nbhd": supports(m.T), "check_nbhd": supports(m)}),
}
BINARIES = {
    "dense.npy": lambda m: written(lambda f: np.save(f, m.astype(bool))),
    "fortran.npy": lambda m: written(lambda f: np.save(f, np.asfortranarray(m, ">f8"))),
    "dense.npz": lambda m: written(lambda f: np.savez(f, h=m)),
    **{
        f"{kind}.npz": lambda m, kind=kind: written(
            lambda f: sp.save_npz(f, sp.coo_matrix(m).asformat(kind), compressed=kind == "csr")
        )
        for kind in ("csr", "csc", "coo", "bsr", "dia")
    },
}
VARIANTS = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16_big_unmarked": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no_last_newline": lambda text: text.rstrip().encode(),
    "blank_lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "comments": lambda text: ("# 2 by 3\n" + text.replace("\n", " # note\n# 1 0\n")).encode(),
    "title": lambda text: ("Zémor's [[900,36]] seed, version 1\n" + text).encode("cp1252"),
    "bracket_title": lambda text: ("[[900,36,10]] code\n" + text).encode(),
}
SEPARATORS = {
    "tabs": lambda text: text.replace(",", "\t").replace(" ", "\t"),
    "semicolons": lambda text: text.replace(",", ";").replace(" ", ";"),
    "decimal_commas": lambda text: text.replace(",", ";").replace(" ", ";").replace(".", ","),
    "trailing": lambda text: text.replace(" ", ",").replace("\n", ",\n"),
    "padded": lambda text: text.replace(",", " , ").replace(" ", "   "),
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", TEXTS)
def test_text_however_it_was_saved(load, name, variant):
    assert load(name.upper(), VARIANTS[variant](TEXTS[name](MATRIX))) == MATRIX.tolist()


@pytest.mark.parametrize("separator", SEPARATORS)
@pytest.mark.parametrize("name", [name for name in TEXTS if "json" not in name])
def test_separators(load, name, separator):
    assert load(name, SEPARATORS[separator](TEXTS[name](MATRIX))) == MATRIX.tolist()


@pytest.mark.parametrize("name", [*TEXTS, *BINARIES])
def test_random_matrices_come_back(load, name):
    rng = np.random.default_rng(0)
    for _ in range(25):
        rows = rng.integers(2, 7)
        matrix = random_seed(rng, rows, rows + rng.integers(1, 6), 0.4)
        matrix[-1] = matrix[:, 0] = 1  # A .code file cannot hold an empty list.
        assert load(name, (TEXTS | BINARIES)[name](matrix)) == matrix.tolist()


@pytest.mark.parametrize("name", ["rows.alist", "padded.alist", "lists.txt", "lists.json"])
def test_empty_rows_and_columns(load, name):
    matrix = degenerate_seed()[::-1]
    assert load(name, TEXTS[name](matrix)) == matrix.tolist()


@pytest.mark.parametrize("name", [*TEXTS, *BINARIES])
def test_damaged_files_give_a_matrix_or_a_message(load, name):
    clean = (TEXTS | BINARIES)[name](MATRIX)
    clean = clean.encode() if isinstance(clean, str) else clean
    rng = np.random.default_rng(1)
    junk = [b"", b"9" * 30, b"-1", b"\n", b"\xff", b"\0", b"2", b"[", b",", b"nan", b"1e999", b'"']
    refused = 0
    for _ in range(150):
        at = rng.integers(len(clean))
        tail = clean[at + rng.integers(3) :] if rng.random() < 0.8 else b""
        try:
            assert set(np.ravel(load(name, clean[:at] + junk[rng.integers(12)] + tail))) <= {0, 1}
        except ValueError as error:
            refused += 1
            assert name in str(error) and "\n" not in str(error)
    assert refused > 40


def test_a_file_without_end_is_refused():
    with pytest.raises(ValueError, match="larger than the limit"):
        hf.load_matrix("/dev/zero")


def huge_npy(descr="|u1", shape=(10**6, 10**6)):
    header = {"descr": descr, "fortran_order": False, "shape": shape}
    return written(lambda f: np.lib.format.write_array_header_1_0(f, header))


def sparse_npz(**changes):
    parts = {"format": b"csr", "shape": [1, 2], "data": [1], "indices": [1], "indptr": [0, 1]}
    return written(lambda f: np.savez(f, **parts | changes))


def zipped(member):
    def write(file):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("h.npy", member)

    return written(write)


BANNER = "%%MatrixMarket matrix coordinate integer general\n"


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("a.txt", "", "no row of numbers"),
        ("a.txt", "1 0 1\n0 1\n", "line 2: expected 3 entries"),
        ("a.txt", "1 0 1\n\n0 2 1\n", "line 3: expected 0 or 1 in field 2, got '2'"),
        ("a.txt", "l 0 1\n0 1 1\n", "line 1: expected 0 or 1 in field 1, got 'l'"),
        ("a.txt", "1 0 1\nmore\n0 1 1\n", "line 2"),
        ("a.txt", "1 0 1; 0 1 1\n", "line 1"),
        ("a.csv", "#REF!,0,1\n0,1,1\n", "line 1: expected 0 or 1 in field 1, got '#REF!'"),
        ("a.csv", "1,,1\n0,1,1\n", "field 2, got nothing"),
        ("a.txt", "2 4\n0 1\n2 4\n", "line 3: index 4 is out of range; expected 0 to 3"),
        ("a.txt", "2 4\n0 1\n2 2\n", "line 3: an index is repeated"),
        ("a.txt", "3 4\n0 1\n2 3\n\n", "3 checks, but 2 lines follow"),
        ("a.txt", "2 2\n0 1\n1 0\n", "could be dense rows under a header or index lists"),
        ("a.txt", "99999999999 4\n0 1\n", "line 1: the header claims.*the limit is"),
        ("a.alist", "99999999999 4\n", "the limit is"),
        ("a.alist", alist(MATRIX)[:-8], "ends before its lists do"),
        ("a.alist", alist(MATRIX).replace("1 2 5", "1 2 4"), "other half of the alist lacks"),
        ("a.alist", alist(ring(4)), "square alist"),
        ("a.mtx", BANNER + "2 2 99999999999\n", "line 2: the header claims"),
        ("a.mtx", BANNER + "2 2 2\n1 1 1\n", "2 entries, but 1 follow"),
        ("a.mtx", BANNER + "2 2 2\n1 1 1\n1 1 1\n", r"line 4: entry \(1, 1\) is given twice"),
        ("a.mtx", BANNER + "2 2 1\n0 1 1\n", "line 3: index 0 is out of range"),
        ("a.mtx", "2 2 1\n1 1 1\n", "%%MatrixMarket"),
        ("a.code", code_file(MATRIX).replace("m,3", "m,4"), "expected 4 lines under check_nbhd"),
        ("a.code", code_file(MATRIX).replace("0,1,4,", "0,1,3,"), "line 13: .* disagree"),
        ("a.code", code_file(MATRIX).replace("n,5", "n,99999999999"), "the limit is"),
        ("a.json", "[[1, 0],\n [1 1]]", "line 2: broken JSON"),
        ("a.json", "[[1, 0], [1]]", "rectangular"),
        ("a.json", "[" * 100_000, "nested too deeply"),
        ("a.json", '{"bit_nbhd": [[0]]}', "check_nbhd"),
        ("a.npy", huge_npy(), "the limit is"),
        ("a.npy", huge_npy("|V999999999", (99, 99)), "the data ends"),
        ("a.npz", zipped(huge_npy()), "the limit is"),
        ("a.npz", sparse_npz(shape=[1, 10**12]), "the limit is"),
        ("a.npz", sparse_npz(indices=[7]), "not a valid .npz"),
        ("a.npz", sparse_npz(data=[3]), "only 0 and 1"),
        ("a.bin", b"\x80\x04\x95\0\0", "binary"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_faults_are_named(load, name, content, message):
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        load(name, content)


def test_nothing_is_unpickled(load, tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    objects = written(lambda f: np.save(f, np.array([[Marker()]])))
    for name, content in {
        "a.npy": objects,
        "a.npz": zipped(objects),
        "b.npy": pickle.dumps(Marker()),
    }.items():
        with pytest.raises(ValueError, match=name):
            load(name, content)
    assert not (tmp_path / "unpickled").exists()


def test_alist_orientation_can_be_overridden(load):
    assert load("a.alist", alist(MATRIX), alist_first="columns") == MATRIX.T.tolist()
    assert load("a.alist", alist(ring(4)), alist_first="rows") == ring(4).tolist()


def test_symmetric_market_files(load):
    matrix = MATRIX.T @ MATRIX % 2
    for name in ("sparse.mtx", "array.mtx"):
        assert "symmetric" in TEXTS[name](matrix)
        assert load(name, TEXTS[name](matrix)) == matrix.tolist()


def test_rows_with_no_separator(load):
    assert load("a.txt", table(MATRIX, "")) == MATRIX.tolist()


def test_a_file_of_several_codes_needs_a_choice(load):
    both = code_file(MATRIX) + code_file(ring(4), "second")
    for select in (None, 2, "third"):
        with pytest.raises(ValueError, match=r"0: first \(3x5\); 1: second \(4x4\)"):
            load("a.code", both, select=select)
    assert (
        load("a.code", both, select="second") == load("a.code", both, select=1) == ring(4).tolist()
    )


def test_the_largest_published_code():
    code = hf.HgpCode(hf.load_matrix(outside_file("best_code.code"), select="swac_0wt2iiqa"))
    assert (code.n, code.k) == (219_600, 3600)
    for stats in hf.simulate(code, ["ssf", None], error_rate=0.01, shots=5):
        assert (stats.shots, stats.failures) == (5, 0)
