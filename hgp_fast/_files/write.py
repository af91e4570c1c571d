"""Save a matrix in the format that its file name asks for."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import numpy as np
import scipy.io
import scipy.sparse as sp

Writer = Callable[[BinaryIO, sp.csr_matrix], object]

_WRITERS: dict[str, Writer] = {
    ".txt": lambda file, matrix: np.savetxt(file, matrix.toarray(), fmt="%d"),
    ".csv": lambda file, matrix: np.savetxt(file, matrix.toarray(), fmt="%d", delimiter=","),
    ".json": lambda file, matrix: file.write(json.dumps(matrix.toarray().tolist()).encode()),
    ".mtx": lambda file, matrix: scipy.io.mmwrite(file, matrix.astype(np.int64)),
    ".npy": lambda file, matrix: np.save(file, matrix.toarray()),
    ".npz": sp.save_npz,
}


def writer_for(path: Path) -> Writer:
    if path.suffix.lower() not in _WRITERS:
        raise ValueError(f"cannot write {path}: expected a name ending in {', '.join(_WRITERS)}")
    return _WRITERS[path.suffix.lower()]
