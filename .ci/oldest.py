"""Print pip constraints that pin each dependency to the lower bound in pyproject.toml."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["io"], *extras["plot"], *extras["dask"]]:
    print(re.sub(r"(\[.*\])?>=", "==", requirement))
# fastsurv does not require Polars, but reads its columns from this version on.
print(next(own for own in extras["test"] if own.startswith("polars")).replace(">=", "=="))
