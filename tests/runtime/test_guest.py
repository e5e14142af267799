"""Being a good guest in someone else's process. Each test starts its own."""

import os
import shutil
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest

import fastsurv as fs
from fastsurv._kernels.cache import _is_trusted
from fastsurv._runtime.quota import container_cores
from fastsurv._runtime.threads import thread_count

pytestmark = pytest.mark.process

PRELUDE = """
import numpy as np, fastsurv as fs
rng = np.random.default_rng(0)
DATA = rng.exponential(size=600_000), rng.random(600_000) < 0.7, rng.integers(0, 2, 600_000)
def work(_=None):
    few = [column[:500] for column in DATA]
    return fs.logrank(*DATA).statistic, fs.permutation_test(*few, rng=1, n_resamples=30_000).pvalue
"""
FIRST_TEST = """
import fastsurv as fs
from fastsurv._kernels.short_sweep import sweep_short
result = fs.logrank([1, 3, 2, 4], [1, 1, 1, 1], [0, 0, 1, 1])
print(round(result.statistic * 13, 9), "cached" if sweep_short.stats.cache_hits else "compiled")
"""


def start(code, folder, **env):
    script = folder / "script.py"
    if not script.exists() or script.read_text() != textwrap.dedent(code):
        script.write_text(textwrap.dedent(code))
    environment = {k: v for k, v in (os.environ | env).items() if v is not None}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, script], cwd=folder, env=environment, **pipes)


def finish(process):
    out, err = process.communicate(timeout=600)
    assert process.returncode == 0, err
    return out.strip()


def run(code, folder, **env):
    return finish(start(code, folder, **env))


@pytest.fixture
def install(tmp_path):
    """A private copy of the package, which scripts in ``tmp_path`` import."""
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(fs.__file__).parent, tmp_path / "fastsurv", ignore=ignored)


def test_import_compiles_nothing_loads_nothing_and_changes_nothing(tmp_path):
    code = """
        import gc, logging, multiprocessing, os, signal, sys, threading, warnings
        import numba, numpy as np, scipy.special

        def state():
            return (dict(os.environ), list(warnings.filters), np.geterr(), np.get_printoptions(),
                    np.random.get_state()[1].tolist(), signal.getsignal(signal.SIGINT),
                    threading.active_count(), list(logging.root.handlers),
                    multiprocessing.get_start_method(allow_none=True))

        before = state()
        import fastsurv as fs
        [getattr(fs, name) for name in fs.__all__]
        assert state() == before
        kernels = [o for o in gc.get_objects() if isinstance(o, numba.core.dispatcher.Dispatcher)
                   and o.__module__.startswith("fastsurv")]
        assert len(kernels) > 20 and not any(kernel.signatures for kernel in kernels)
        extras = "pandas polars pyarrow matplotlib dask tqdm pyreadstat scipy.stats".split()
        print([name for name in extras if name in sys.modules], os.path.exists("cache"))
        fs.permutation_test(range(40), [1] * 40, [0, 1] * 20, workers=2, progress=True)
        assert state()[2:] == before[2:]
    """
    assert run(code, tmp_path, FASTSURV_CACHE_DIR="cache") == "[] False"


def test_missing_extras_are_named(tmp_path):
    code = """
        import sys
        sys.modules.update(dict.fromkeys(["pyarrow", "matplotlib", "pandas"]))
        import fastsurv as fs
        km = fs.kaplan_meier([1, 2], [1, 1], ["a", "b"])
        for call in (km.plot, km.to_frame, lambda: fs.logrank("t", "e", "g", data="a.csv")):
            try:
                call()
            except ImportError as error:
                print(str(error).rpartition("[")[2][:-1])
    """
    assert run(code, tmp_path).split() == ["plot", "io", "io"]


def test_eight_threads_from_a_cold_start(tmp_path):
    code = """
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor(8) as pool:
    print(set(pool.map(work, range(24))) == {work()})
"""
    assert run(PRELUDE + code, tmp_path, FASTSURV_CACHE_DIR="cache") == "True"


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_child_processes_after_use(tmp_path, method):
    code = f"""
import multiprocessing
if __name__ == "__main__":
    expected = work()
    multiprocessing.set_start_method({method!r})
    with multiprocessing.Pool(2) as pool:
        print(set(pool.map(work, range(4))) == {{expected}})
"""
    assert run(PRELUDE + code, tmp_path) == "True"


def test_joblib_workers_take_one_thread_each(tmp_path):
    code = """
import os, threading, joblib
def threads_started(_):
    started, original = [], threading.Thread.start
    threading.Thread.start = lambda self: (started.append(self.name), original(self))[1]
    work()
    return sum(name.startswith("fastsurv") for name in started)
jobs = max(2, joblib.cpu_count())
print(set(joblib.Parallel(jobs)(map(joblib.delayed(threads_started), range(2)))))
print(threads_started(0) > 0 or joblib.cpu_count() == 1)
"""
    unset = dict.fromkeys(["OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "FASTSURV_WORKERS"])
    assert run(PRELUDE + code, tmp_path, **unset).split() == ["{0}", "True"]


def test_thread_limits(monkeypatch):
    monkeypatch.setenv("FASTSURV_WORKERS", "1")
    assert (thread_count(None), thread_count(-1), thread_count(3)) == (1, 1, 3)


@pytest.mark.parametrize(
    "call",
    [
        "fs.permutation_test(*DATA, n_resamples=n)",
        "fs.bootstrap(*DATA, n_resamples=n)",
        "fs.power(fs.Trial((250, 250), fs.Exponential(median=1)), n_simulations=200 * n)",
        "fs.scan(*DATA[:2], DATA[2][:, None], adjust='westfall-young', n_resamples=n)",
        "fs.best_cutpoint(*DATA[:2], DATA[0], method='monte-carlo', n_resamples=n)",
    ],
    ids=lambda call: call[3:].partition("(")[0],
)
def test_ctrl_c_stops_a_long_run_and_its_threads(tmp_path, call):
    code = f"""
import signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
n = 2
{call}
n = 400_000
try:
    print("running", flush=True)
    {call}
except KeyboardInterrupt:
    print("stopped", threading.active_count())
"""
    process = start(PRELUDE + code, tmp_path)
    assert process.stdout.readline() == "running\n"
    time.sleep(1.5)
    process.send_signal(signal.SIGINT)
    process.wait(timeout=30)  # left alone, each would run for many minutes
    assert finish(process) == "stopped 1"


def test_progress_only_when_asked_or_on_a_terminal(capsys):
    trial = fs.Trial(n=(9, 9), survival=fs.Exponential(median=1))
    fs.power(trial, n_simulations=10)
    assert capsys.readouterr().err == ""
    fs.power(trial, n_simulations=10, progress=True)
    assert "trials" in capsys.readouterr().err


def test_no_writable_cache(tmp_path, install):
    # Files in place of the folders block even root, for whom permissions do not.
    (install.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    before = set(tmp_path.rglob("*"))
    env = {"HOME": str(tmp_path / "home"), "PYTHONDONTWRITEBYTECODE": "1"}
    env |= dict.fromkeys(["XDG_CACHE_HOME", "FASTSURV_CACHE_DIR", "NUMBA_CACHE_DIR"])
    assert run(FIRST_TEST, tmp_path, **env) == "8.0 compiled"
    assert set(tmp_path.rglob("*")) - before == {tmp_path / "script.py"}
    env["XDG_CACHE_HOME"] = str(tmp_path / "user")
    assert [run(FIRST_TEST, tmp_path, **env) for _ in range(2)] == ["8.0 compiled", "8.0 cached"]


def test_eight_cold_starts_then_a_damaged_cache(tmp_path):
    processes = [start(FIRST_TEST, tmp_path, FASTSURV_CACHE_DIR="cache") for _ in range(8)]
    assert {finish(process).split()[0] for process in processes} == {"8.0"}
    assert run(FIRST_TEST, tmp_path, FASTSURV_CACHE_DIR="cache") == "8.0 cached"
    files = [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    assert {path.suffix for path in files} == {".kernel"}
    for i, path in enumerate(files):
        content = path.read_bytes()
        path.write_bytes([content[: len(content) // 2], b"", content[:-9] + bytes(9)][i % 3])
    again = [run(FIRST_TEST, tmp_path, FASTSURV_CACHE_DIR="cache") for _ in range(2)]
    assert again == ["8.0 compiled", "8.0 cached"]


def test_upgrade_over_an_old_cache(tmp_path, install):
    """The change is in another file than the kernel, which numba's own cache would miss."""
    constants = install / "_kernels" / "tags.py"
    current = constants.read_text()
    constants.write_text(current.replace("= 0, 1, 2", "= 0, 0, 2"))
    env = {"FASTSURV_CACHE_DIR": "cache", "PYTHONDONTWRITEBYTECODE": "1", "FASTSURV_VERIFY": None}
    assert run(FIRST_TEST, tmp_path, **env) == "0.0 compiled"
    constants.write_text(current)
    assert run(FIRST_TEST, tmp_path, **env) == "8.0 compiled"


def test_warmup_leaves_nothing_to_compile(tmp_path):
    code = """
from numba.core import event
fs.warmup()
with event.install_recorder("numba:compile") as compiled:
    work()
    fs.kaplan_meier(np.ceil(DATA[0] * 100), *DATA[1:]).quantile()
    fs.logrank([1, 2, 3], [1, 1, 0], ["a", "b", "c"], weight="gehan")
    fs.logrank(*(column[:200] for column in DATA))
    fs.kaplan_meier(*DATA)
    fs.permutation_test(np.ceil(DATA[0] * 100), *DATA[1:], n_resamples=64)
    fs.logrank(np.ceil(DATA[0] * 100) / 365.25, *DATA[1:])
    fs.logrank(*DATA, cluster=np.arange(DATA[0].size) // 2)
print([item.data["dispatcher"].__name__ for _, item in compiled.buffer])
"""
    assert run(PRELUDE + code, tmp_path) == "[]"
    again = """
import sys
work()
print("numba.np.arraymath" in sys.modules)  # of the compiler's modules, which are slow to load
fs.warmup()
"""
    assert run(PRELUDE + again, tmp_path) == "False"


def test_a_fork_while_another_thread_imports(tmp_path):
    code = """
        import os, signal, threading, fastsurv as fs
        from fastsurv._locks import process_lock
        fs.logrank
        (holder := threading.Thread(target=process_lock("import").acquire)).start()
        holder.join()
        if not (child := os.fork()):
            signal.alarm(20)
            os._exit(callable(fs.trend_test))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    """
    assert run(code, tmp_path) == "1"


def test_a_thread_that_outlives_the_main_one(tmp_path):
    code = """
import threading
def late():
    threading.main_thread().join()
    print(fs.logrank(*DATA, workers=2).statistic == fs.logrank(*DATA, workers=1).statistic)
threading.Thread(target=late).start()
"""
    assert run(PRELUDE + code, tmp_path) == "True"


def test_a_cache_that_others_could_write_is_not_loaded(tmp_path):
    env = {"HOME": str(tmp_path), "FASTSURV_CACHE_DIR": "~/kernels"}
    assert [run(FIRST_TEST, tmp_path, **env) for _ in range(2)] == ["8.0 compiled", "8.0 cached"]
    (folder,) = (tmp_path / "kernels").iterdir()
    folder.chmod(0o777)
    assert run(FIRST_TEST, tmp_path, **env) == "8.0 compiled"


def test_a_cache_of_another_user_is_not_trusted(tmp_path):
    tmp_path.chmod(0o755)
    mode, inode, device, links, _, *rest = own = tmp_path.stat()
    assert _is_trusted(own)
    assert not _is_trusted(os.stat_result((mode, inode, device, links, 54321, *rest)))


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/a/b", {"a/b/cpu.max": "250000 100000", "cpu.max": "max 100000"}, 3),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "50000 100000"}, 1),
        ("0::/outside", {"cpu.max": "200000 100000"}, 2),
        ("3:cpu,cpuacct:/j", {"cpu/j/cpu.cfs_quota_us": "40", "cpu/j/cpu.cfs_period_us": "10"}, 4),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "10"}, float("inf")),
    ],
)
def test_quota_of_the_own_control_group(tmp_path, groups, files, cores):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert container_cores(tmp_path) == cores


def test_threads_get_the_same_quasi_random_points_at_first_use(tmp_path):
    code = """
        import threading, scipy.stats
        from concurrent.futures import ThreadPoolExecutor
        from fastsurv._stat_tests.max_normal import normal_points
        gate = threading.Barrier(8)
        def first(i):
            gate.wait()
            return normal_points(4, 5 + i)[:, :8].argsort(axis=1).tobytes()
        with ThreadPoolExecutor(8) as pool:
            print(len(set(pool.map(first, range(8)))))
    """
    assert run(code, tmp_path) == "1"
