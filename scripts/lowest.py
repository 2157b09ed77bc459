"""Print the package's requirements, each pinned to the lowest version that it declares."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
print(*(each.replace(">=", "==") for each in [*project["dependencies"], *extras["dask"], *extras["survival"]]))
