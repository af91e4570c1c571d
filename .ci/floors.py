"""Print constraints that pin the build's and the users' requirements to their declared floors."""

from pathlib import Path

import tomllib

declared = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())
project = declared["project"]
requirements = [*declared["build-system"]["requires"], *project["dependencies"]]
for extra in ("plot", "sinter", "dask"):
    requirements += project["optional-dependencies"][extra]
print("\n".join(sorted({each.replace(">=", "==") for each in requirements})))
