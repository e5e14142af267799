import json
import os
import shutil
import subprocess

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")

common = {"deadline": None, "suppress_health_check": list(HealthCheck), "database": None}
settings.register_profile("quick", max_examples=60, derandomize=True, **common)
settings.register_profile("thorough", max_examples=1500, **common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """What starts R or other Pythons is left to ``make test-slow``."""
    for item in items:
        if "r" in getattr(item, "fixturenames", ()) or item.get_closest_marker("process"):
            item.add_marker("slow")


@pytest.fixture
def r(tmp_path):
    """Run R code and return its last value. Keyword columns become the data frame ``d``."""

    def unavailable(reason):
        (pytest.fail if os.environ.get("FASTSURV_REQUIRE_R") else pytest.skip)(reason)

    def run(code, packages=(), **columns):
        if not shutil.which("Rscript"):
            unavailable("R is not installed (Debian: r-cran-survival)")
        frame = tmp_path / "frame.json"
        frame.write_text(json.dumps({name: values.tolist() for name, values in columns.items()}))
        script = tmp_path / "script.R"
        script.write_text(
            "".join(
                f"if (!suppressMessages(require({name}, quietly=TRUE))) quit(status=77)\n"
                for name in ("jsonlite", "survival", *packages)
            )
            + f"d <- as.data.frame(fromJSON('{frame.as_posix()}'))\n"
            + f"invisible(capture.output(out <- {{ {code} }}))\n"
            + "cat(toJSON(out, digits=I(17), auto_unbox=TRUE, na='null', dataframe='columns'))\n"
        )
        done = subprocess.run(["Rscript", script], capture_output=True, text=True, check=False)
        if done.returncode == 77:
            unavailable(f"R lacks one of jsonlite, survival, {', '.join(packages)}")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run
