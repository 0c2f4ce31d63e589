"""Reducing the measurement errors in reports, by a Wiener filter on local principal components.

A report is y = x + e, where x holds a UE's true SNRs in dB and e is white noise of variance s².
UEs in one cluster stand near each other, so their x vary along few directions, such as distance
and indoor depth, while e is spread over all. For a cluster of n reports from d radios, noise alone
gives covariance eigenvalues from s²(1 - √(d/n))² to s²(1 + √(d/n))² (Marchenko and Pastur, 1967).

- The lower edge gives an estimate of s² from each cluster's least eigenvalue.
- With N the upper edge, a principal component of variance λ is scaled by √(1 - N/λ), or dropped if
  λ < N. This is the square root of the Wiener gain, which keeps the spread of x. The full gain
  would shrink it, and so hide the weak UEs that decide which radios can sleep.
"""

import numpy as np

_MOST_ERROR_DB = 3.0  # a greater spread in every direction is taken for shadowing, which is real
_LEAST_REPORTS_PER_RADIO = 2  # in a cluster, for its eigenvalues to say anything about the noise


def denoised(snr_db: np.ndarray, cluster: np.ndarray, floor_db: float) -> np.ndarray:
    """Return `snr_db[report, radio]` with less measurement error.

    Args:
        snr_db: The reports, in which `floor_db` stands for any weaker signal or none.
        cluster: `[report]`, a label that reports from one area share.
        floor_db: The least value of a report.
    """
    groups = [np.flatnonzero(cluster == k) for k in np.unique(cluster)]
    error_variance = _error_variance([snr_db[rows] for rows in groups], floor_db)
    result = snr_db.copy()
    for rows in groups:
        reports = snr_db[rows]
        count, radios, mean = (
            len(rows),
            (reports > floor_db).any(axis=0).sum(),
            reports.mean(axis=0),
        )
        if count < _LEAST_REPORTS_PER_RADIO * radios:
            radios = count / _LEAST_REPORTS_PER_RADIO
        variance, axes = np.linalg.eigh((reports - mean).T @ (reports - mean) / count)
        noise = error_variance * (1 + np.sqrt(radios / count)) ** 2
        gain = np.sqrt(np.maximum(1 - noise / np.maximum(variance, 1e-9), 0))
        result[rows] = mean + (reports - mean) @ (axes * gain) @ axes.T
    return np.asarray(np.maximum(result, floor_db))


def _error_variance(clusters: list[np.ndarray], floor_db: float) -> float:
    """Return the median of the clusters' estimates of s², or 0 if none is large enough for one."""
    estimates = []
    for reports in clusters:
        received = reports[:, (reports > floor_db).all(axis=0)]  # the floor has no noise
        count, radios = received.shape
        if radios > 1 and count >= _LEAST_REPORTS_PER_RADIO * radios:
            least = np.linalg.eigvalsh(np.cov(received.T))[0]
            estimates.append(least / (1 - np.sqrt(radios / count)) ** 2)
    return float(np.clip(np.median(estimates), 0, _MOST_ERROR_DB**2)) if estimates else 0.0
