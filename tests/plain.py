"""Slow, plain definitions that the fast code is held to. Nothing here imports the package."""

import numpy as np
from scipy import linalg, signal, special


def step_up(kappa):
    phi = np.zeros(0)
    for k in kappa:
        phi = np.append(phi - k * phi[::-1], k)
    return phi


def frozen(eta, log_link=False):
    """phi(z), theta(z), cepstra, delta and sigma from a dict of link-scale values at one time."""

    def group(prefix):
        return np.array([value for name, value in eta.items() if name.startswith(prefix)])

    phi = np.r_[1, -step_up(np.tanh(group("pacf") / 2))]
    theta = np.r_[1, -step_up(-np.tanh(group("ma_pacf") / 2))]
    cepstra = np.exp(group("cepstrum")) if log_link else group("cepstrum")
    return phi, theta, cepstra, np.tanh(eta.get("delta", 0) / 2) / 2, np.exp(eta["sigma"])


def short_response(phi, theta, cepstra):
    radius = max([0.5, *np.abs(np.roots(phi))])
    size = 2 ** int(np.log2(300 + 40 / -np.log(radius)) + 1)
    exponential = np.fft.irfft(np.exp(np.fft.rfft(np.r_[0, cepstra], size)))
    return signal.lfilter(theta, phi, exponential)


def autocovariance(eta, count, log_link=False):
    phi, theta, cepstra, delta, sigma = frozen(eta, log_link)
    psi = short_response(phi, theta, cepstra)
    short = signal.fftconvolve(psi, psi[::-1])
    lag = np.arange(1, count + len(psi))
    first = special.gamma(1 - 2 * delta) / special.gamma(1 - delta) ** 2
    noise = first * np.cumprod(np.r_[1, (lag - 1 + delta) / (lag - delta)])
    two_sided = noise[np.abs(np.arange(1 - len(psi), count + len(psi) - 1))]
    return sigma**2 * signal.fftconvolve(two_sided, short, "valid")


def log_spectrum(eta, frequency, log_link=False):
    phi, theta, cepstra, delta, sigma = frozen(eta, log_link)
    z = np.exp(-1j * frequency)
    ratio = np.polyval(theta[::-1], z) / np.polyval(phi[::-1], z)
    cepstral = 2 * np.polyval(np.r_[0, cepstra][::-1], z).real
    return np.log(sigma**2 / (2 * np.pi) * np.abs(ratio) ** 2 * np.abs(1 - z) ** (-2 * delta)) + cepstral


def information(eta, log_link=False):
    """The Fisher information of one frozen process, with nodes crowded towards the pole at frequency 0."""
    nodes, weights = special.roots_legendre(1500)
    root = (nodes + 1) / 2
    frequency, weights = np.pi * root**4, 2 * np.pi * root**3 * weights
    slopes = numerical_gradient(
        lambda values: log_spectrum(dict(zip(eta, values, strict=True)), frequency, log_link),
        np.array(list(eta.values())),
    )
    return slopes * weights @ slopes.T / (2 * np.pi)


def innovation(x, eta, t):
    """The error and log variance at position t, under the frozen process `eta`."""
    c = autocovariance(eta, t + 1)
    phi = linalg.solve_toeplitz(c[:t], c[1:]) if t else np.zeros(0)
    return x[t] - phi @ x[:t][::-1], np.log(c[0] - phi @ c[1:])


def at(curves, t):
    return {name: curve[t] for name, curve in curves.items()}


def predictor_matrix(curves, memory=None, log_link=False):
    """The unit lower-triangular L and the variances v, by one Toeplitz solve for each time."""
    length = len(curves["sigma"])
    lower, var = np.eye(length), np.empty(length)
    for t in range(length):
        known = min(t, memory or t)
        c = autocovariance(at(curves, t), known + 1, log_link)
        phi = linalg.solve(linalg.toeplitz(c[:known]), c[1:]) if known else np.zeros(0)
        lower[t, t - known : t], var[t] = -phi[::-1], c[0] - phi @ c[1:]
    return lower, var


def gaussian_loglik(x, covariance):
    seen = np.isfinite(x)
    root = linalg.cholesky(covariance[np.ix_(seen, seen)], lower=True)
    z = linalg.solve_triangular(root, x[seen], lower=True)
    return -0.5 * (z @ z + seen.sum() * np.log(2 * np.pi)) - np.log(np.diag(root)).sum()


def implied_covariance(curves, memory=None, log_link=False):
    lower, var = predictor_matrix(curves, memory, log_link)
    inverse = linalg.solve_triangular(lower, np.eye(len(var)), lower=True)
    return inverse * var @ inverse.T


def loglik(x, curves, memory=None, log_link=False):
    x = x - curves.get("mean", 0)
    if np.isnan(x).any():
        return gaussian_loglik(x, implied_covariance(curves, memory, log_link))
    lower, var = predictor_matrix(curves, memory, log_link)
    return -0.5 * np.sum(np.log(2 * np.pi * var) + (lower @ x) ** 2 / var)


def dense_covariance(curves):
    """In the time domain: the short-memory responses, joined by the fractional cross-covariance."""
    length = len(curves["sigma"])
    parts = [frozen(at(curves, t)) for t in range(length)]
    psi = [sigma * short_response(phi, theta, cepstra)[:200] for phi, theta, cepstra, _, sigma in parts]
    covariance = np.empty((length, length))
    for k in range(length):
        for j in range(k + 1):
            lag = k - j - np.arange(-199, 200)
            later, earlier = (np.where(lag >= 0, parts[a][3], parts[b][3]) for a, b in ((k, j), (j, k)))
            scale = special.gamma(1 - later - earlier) / special.gamma(1 - later)
            noise = lag == 0
            if "delta" in curves:
                ratio = special.poch(np.abs(lag) + 1 - earlier, later + earlier - 1)
                noise = scale * special.rgamma(later) * ratio
            covariance[k, j] = covariance[j, k] = np.convolve(psi[k], psi[j][::-1]) @ noise
    return covariance


def whittle(x, curve_at, block, step):
    """`curve_at(u)` gives the link-scale values."""
    length, s = len(x), np.arange(block)
    taper = (1 - np.cos(2 * np.pi * s / block)) / 2
    taper /= np.sqrt(taper @ taper)
    frequency = 2 * np.pi * s[1:] / block
    terms = []
    for start in range(0, length - block + 1, step):
        transform = np.exp(-1j * np.outer(frequency, s)) @ (taper * x[start : start + block])
        f = np.exp(log_spectrum(curve_at((start + block / 2) / length), frequency))
        integrand = np.log(4 * np.pi**2 * f) + np.abs(transform) ** 2 / (2 * np.pi) / f
        terms.append(integrand.sum() * 2 * np.pi / block)
    return -length * np.mean(terms) / (4 * np.pi)


def numerical_gradient(function, point, step=1e-5):
    return np.array(
        [(function(point + step * e) - function(point - step * e)) / (2 * step) for e in np.eye(len(point))]
    )
