"""The asv suite, which follows speed and memory from commit to commit."""

import numpy as np

import fastsurv as fs


def study(n, whole):
    # asv imports this folder alone, so it cannot share the comparison's data module.
    rng = np.random.default_rng(0)
    death, censoring = rng.exponential(1000, n), rng.uniform(0, 3650, n)
    time = np.minimum(death, censoring)
    return np.ceil(time) if whole else time, death <= censoring, rng.integers(0, 2, n)


class Registry:
    params = ([200, 10_000_000], [True, False])
    param_names = ("records", "whole days")

    def setup(self, n, whole):
        self.data = study(n, whole)
        fs.kaplan_meier(*self.data)
        fs.logrank(*self.data)

    def time_logrank(self, n, whole):
        fs.logrank(*self.data)

    def time_kaplan_meier(self, n, whole):
        fs.kaplan_meier(*self.data)

    def peakmem_logrank(self, n, whole):
        fs.logrank(*self.data)


class Resampling:
    timeout = 300

    def setup(self):
        fs.warmup()
        self.data = study(1000, False)
        self.features = np.random.default_rng(1).random((1000, 20_000)) < 0.3
        self.trial = fs.Trial(n=(250, 250), survival=fs.Exponential(median=12), stop_events=350)

    def time_permutation(self):
        fs.permutation_test(*self.data, n_resamples=100_000, rng=0)

    def time_bootstrap(self):
        fs.bootstrap(*self.data, rng=0)

    def time_power(self):
        fs.power(self.trial, n_simulations=20_000, rng=0)

    def time_scan(self):
        fs.scan(*self.data[:2], self.features)


def timeraw_compile_and_first_test():
    setup = """
        import os, tempfile
        empty = tempfile.TemporaryDirectory()
        os.environ["FASTSURV_CACHE_DIR"] = empty.name
    """
    return "import fastsurv; fastsurv.logrank([1, 3, 2, 4], [1] * 4, [0, 0, 1, 1])", setup
