"""Build the kernels, once for each instruction set that the target may have.

HGP_FAST_CHECKED=1 turns on bounds checks and the address and undefined-behaviour sanitizers.
"""

import os
import sysconfig
from glob import glob

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("HGP_FAST_CHECKED") == "1"
BUILD = "build/checked" if CHECKED else "build/release"
HEADERS = "hgp_fast/_kernels/common"
# Cython writes this module. Without it, every other one compiles its own copy of the memoryviews.
SUPPORT = "hgp_fast._cython_support"
CORES = os.cpu_count() or 1

CYTHON = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
}
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
# The kernels spell out their vectors. On their short scalar loops, more only adds set-up code.
COMPILE = ["-O1", "-g1", *SANITIZERS] if CHECKED else ["-O3", "-g0", "-fno-tree-vectorize"]
# Rows of an error model are long, so there the loops' own instructions count.
UNROLLED = [] if CHECKED else ["-funroll-loops"]
AVX2 = ["-mavx2", "-mbmi", "-mbmi2", "-mpopcnt"]
AVX512 = [*AVX2, "-mavx512f", "-mavx512bw", "-mavx512vl", "-mavx512dq"]


def extension(name: str, flags: list[str]) -> Extension:
    return Extension(
        name,
        [name.replace(".", "/") + ".pyx"],
        include_dirs=[HEADERS, "hgp_fast/include", numpy.get_include()],
        depends=glob(f"{HEADERS}/*.h"),
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        # Fused multiply-adds would round differently from one machine to the next.
        extra_compile_args=[*COMPILE, "-fno-wrapv", "-ffp-contract=off", *flags],
        extra_link_args=SANITIZERS if CHECKED else [],
    )


class CythonizeAndBuild(build_ext):
    """Runs Cython only for a real build, not for the metadata or an sdist."""

    def run(self) -> None:
        self.parallel = CORES  # here, because an editable install resets the options
        translated = cythonize(
            self.extensions,
            build_dir=f"{BUILD}/c",
            compiler_directives=CYTHON,
            shared_utility_qualified_name=SUPPORT,
            nthreads=CORES,
        )
        for module, translation in zip(self.extensions, translated, strict=True):
            module.sources = translation.sources
        super().run()


PLAIN = ["-O1"] if CHECKED else ["-O2"]
kernels = {
    "product.portable": [],
    "faults.portable": UNROLLED,
    "product.core": PLAIN,
    "faults.pipeline": PLAIN,
    "faults.windows": PLAIN,
    "faults.reports": PLAIN,
    "faults.cover": PLAIN,
    "schedules.search": PLAIN,
    "common.base": PLAIN,
    "common.loss": PLAIN,
    "common.sampling": [],
}
if sysconfig.get_platform().endswith("x86_64") and "arm64" not in os.environ.get("ARCHFLAGS", ""):
    kernels = {
        "product.avx512": AVX512,
        "product.avx2": AVX2,
        # Its 32 lanes fill half a vector, so it takes only the masks and the wide sums.
        "faults.avx512": [*AVX512, *UNROLLED, "-DNARROW_VECTORS"],
        "faults.avx2": [*AVX2, *UNROLLED],
        **kernels,
    }
modules = {f"hgp_fast._kernels.{name}": flags for name, flags in kernels.items()}
for name in ("native", "_circuits.dem_text", "_model.components"):
    modules[f"hgp_fast.{name}"] = PLAIN

extensions = [extension(name, flags) for name, flags in modules.items()]
support = extension(SUPPORT, PLAIN)
support.sources = []

if __name__ == "__main__":  # Cython's worker processes may import this file
    setup(
        ext_modules=[*extensions, support],
        cmdclass={"build_ext": CythonizeAndBuild},
        options={"build": {"build_base": BUILD}},
    )
