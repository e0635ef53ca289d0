"""Print the requirements of `make lowest`: each library at the oldest version that we allow."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
tables = [line for line in extras["dev"] if line.startswith(("polars", "pyarrow"))]
tools = [line for line in extras["dev"] if line.startswith(("pytest", "hypothesis", "psutil"))]
libraries = [*project["dependencies"], *extras["dask"], *extras["plink"], *tables]
print(*(line.replace(">=", "==") for line in libraries), *tools, sep="\n")
