"""Series that break the model's assumptions."""

import numpy as np
from scipy import signal

LENGTH = 400


def awkward_series():
    rng = np.random.default_rng(5)
    noise, t = rng.standard_normal(LENGTH), np.arange(LENGTH)
    red = signal.lfilter([1], [1, -0.7], noise)
    return {
        "random walk": noise.cumsum(),
        "integrated walk": noise.cumsum().cumsum(),
        "pure tone": np.sin(0.3 * t),
        "two faint-noise tones": np.sin(0.3 * t) + np.sin(1.1 * t) + 1e-6 * noise,
        "straight line": 1.0 * t,
        "alternating": (-1.0) ** t,
        "low-passed": signal.sosfilt(signal.butter(8, 0.1, output="sos"), noise),
        "clipped": red.clip(-0.8, 0.8),
        "silence": np.where((t > 120) & (t < 280), 0, red),
        "silent start": np.where(t < 200, 0, red),
        "spike": np.where(t == 170, 1e9, red),
        "rare counts": rng.poisson(0.02, LENGTH).astype(float),
        "nearly constant": 1 + 1e-15 * rng.integers(0, 2, LENGTH),
        "one odd value": np.where(t == 77, 2.0, 1.0),
        "half missing": np.where(rng.random(LENGTH) < 0.5, np.nan, red),
        "every other missing": np.where(t % 2, np.nan, red),
        "second half missing": np.where(t >= 200, np.nan, red),
        "very short": red[:12],
        "huge offset": 1e12 + red,
        "exploding": red * np.exp(t / 12),
    }
