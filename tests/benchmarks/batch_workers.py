"""How much faster two workers fit a batch than one. Run it on a quiet machine with two cores or more."""

import time
import warnings

import lsb_bayes as lsb

TARGET = 1.6


def measure(count=64, length=1000, method="nuts") -> dict[str, float]:
    """Seconds for each pool, its start included, with each series fitted and tested."""
    coef, line = {"pacf1": [0.2, 1.0], "pacf2": [-0.5, 0.0], "sigma": [0.0, 0.3]}, lsb.Polynomial(1)
    series = [lsb.simulate(lsb.AR(2), coef, length, basis=line, random_seed=seed) for seed in range(count)]

    def seconds(some, workers):
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=lsb.FitWarning):
            batch = lsb.fit_many(
                some, lsb.AR(2), method=method, workers=workers, random_seed=1, progressbar=False
            )
        assert len(batch.fits) == len(some), batch
        return time.perf_counter() - start

    seconds(series[:1], None)  # compiles the kernels, if they are not cached
    one, two = seconds(series, 1), seconds(series, 2)
    return {"one_worker_seconds": one, "two_workers_seconds": two, "speed_up": one / two}


if __name__ == "__main__":
    figures = measure()
    print(*(f"{name}: {value:.2f}" for name, value in figures.items()), f"target: {TARGET}", sep="\n")
    raise SystemExit(figures["speed_up"] < TARGET)
