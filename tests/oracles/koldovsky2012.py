"""UBSS: Koldovský, Phan, Tichavský and Cichocki, "A Treatment of EEG Data by Underdetermined
Blind Source Separation for Motor Imagery Classification" (2012).

A is (channels, sources) and D is (sources, blocks). Nothing here centres or whitens the data.
"""

import numpy as np
import scipy.linalg
import scipy.optimize


def block_covariances(X, n1):
    """Eq. 4: (blocks, channels, channels), epoch by epoch.

    Blocks start at each epoch's first sample. A remainder shorter than n1 is dropped.
    """
    covariances = []
    for x in X:
        for k in range(x.shape[1] // n1):
            block = x[:, k * n1 : (k + 1) * n1]
            covariances.append(block @ block.T / n1)
    return np.array(covariances)


def model_covariance(A, d):
    """Eq. 3: A diag(d) Aᵀ."""
    return A @ np.diag(d) @ A.T


def weight_matrix(R_k, epsilon):
    """C_k of eq. 6. Epsilon is absolute, in the units of the covariances."""
    return np.linalg.inv(R_k + epsilon * np.eye(len(R_k)))


def q2(R, A, D, epsilon):
    """Eq. 6: the weighted criterion, summed over the block covariances R."""
    total = 0.0
    for k in range(len(R)):
        C = weight_matrix(R[k], epsilon)
        error = R[k] - model_covariance(A, D[:, k])
        total += np.trace(C @ error @ C @ error)
    return total


def best_variances(R, A, epsilon):
    """The D >= 0 that minimises eq. 6 for this A.

    With C = L Lᵀ, trace(C E C E) is ‖Lᵀ E L‖², so each block is non-negative least squares.
    """
    D = np.zeros((A.shape[1], len(R)))
    for k in range(len(R)):
        L = np.linalg.cholesky(weight_matrix(R[k], epsilon))
        design = np.column_stack([(L.T @ np.outer(a, a) @ L).ravel() for a in A.T])
        D[:, k] = scipy.optimize.nnls(design, (L.T @ R[k] @ L).ravel())[0]
    return D


def sample(x, t):
    """Column t of one epoch, or zeros outside the epoch."""
    return x[:, t] if 0 <= t < x.shape[1] else np.zeros(len(x))


def stacked_sample(x, t, taps):
    """Eq. 8: samples t, t - 1, ..., t - taps + 1 in one vector."""
    return np.concatenate([sample(x, t - tau) for tau in range(taps)])


def lagged_covariance(x, t, tau, n1):
    """Eq. 10, over the n1 samples that end at t + n1 // 2; an odd n1 is centred on t.

    The divisor is n1 at the epoch's edges too.
    """
    last = t + n1 // 2
    total = np.zeros((len(x), len(x)))
    for ell in range(last - n1 + 1, last + 1):
        total += np.outer(sample(x, ell), sample(x, ell - tau))
    return total / n1


def source_autocovariances(x, A, t, n1, taps):
    """Eq. 11 for every lag: (sources, taps), before step 4."""
    khatri_rao = np.column_stack([np.kron(a, a) for a in A.T])
    d = np.zeros((A.shape[1], taps))
    for tau in range(taps):
        vec = lagged_covariance(x, t, tau, n1).ravel(order="F")
        d[:, tau] = np.linalg.solve(khatri_rao.T @ khatri_rao, khatri_rao.T @ vec)
    return d


def as_estimated(d):
    """Step 4 where the autocovariances are positive definite already: nothing to adjust."""
    assert all(np.linalg.eigvalsh(scipy.linalg.toeplitz(row))[0] > 0 for row in d)
    return d


def stable_continuation(d):
    """Step 4, which the paper leaves to another article, as docs/methods.md reads it.

    Each variance is raised to 0, plus a thousandth of the mean one. A source keeps its lags up to
    the first whose partial correlation reaches 0.995. From there on they are what the AR model of
    the earlier lags predicts, by the Yule-Walker equations.
    """
    d = d.copy()
    d[:, 0] = np.maximum(d[:, 0], 0) + 1e-3 * np.abs(d[:, 0]).mean()
    for row in d:
        for lag in range(1, len(row)):
            if abs(yule_walker(row, lag)[-1]) >= 0.995:
                model = yule_walker(row, lag - 1)
                for later in range(lag, len(row)):
                    row[later] = sum(a * row[later - 1 - i] for i, a in enumerate(model))
                break
    return d


def yule_walker(autocovariance, order):
    """The coefficients of the AR model with these lags. The last is the partial correlation."""
    if not order:
        return []
    toeplitz = scipy.linalg.toeplitz(autocovariance[:order])
    return np.linalg.solve(toeplitz, autocovariance[1 : order + 1])


def stacked_covariance(A, d):
    """Eq. 13: G, from the model values of the (sources, taps) autocovariances d."""
    taps = d.shape[1]
    return np.block(
        [[model_covariance(A, d[:, abs(i - j)]) for j in range(taps)] for i in range(taps)]
    )


def beamformer_weights(A, d):
    """Eq. 12 for every source: (sources, taps * channels)."""
    G = stacked_covariance(A, d)
    return np.array([np.linalg.solve(G, np.kron(d[j], A[:, j])) for j in range(len(d))])


def beamform(x, A, n1, ns, taps, adjust=stable_continuation):
    """Steps 1-6 of section 3.2 (eqs. 7-14) for one epoch: Ŝ, (sources, times).

    The weights for a hop of ns samples are estimated around its first sample, t_k. `adjust` is
    step 4: it maps the (sources, taps) autocovariances to valid ones.
    """
    times = x.shape[1]
    S = np.zeros((A.shape[1], times))
    for t_k in range(0, times, ns):
        w = beamformer_weights(A, adjust(source_autocovariances(x, A, t_k, n1, taps)))
        for t in range(t_k, min(t_k + ns, times)):
            for j in range(len(w)):
                S[j, t] = w[j] @ stacked_sample(x, t, taps)
    return S


def fisher_scores(A, left, right, magnitude=True):
    """Section 3.3, step 2: a score for each column of A; `left` and `right` index channels.

    The paper cites the score without giving it. This is the squared difference of the two
    groups' means over the sum of their variances (divisor n), so a group needs two channels.
    "Activity" is read as |A|; `magnitude=False` keeps the signs.
    """
    scores = []
    for a in A.T:
        activity = np.abs(a) if magnitude else a
        one, other = activity[list(left)], activity[list(right)]
        scores.append((one.mean() - other.mean()) ** 2 / (one.var() + other.var()))
    return np.array(scores)


def select_sources(scores, n_keep):
    """Section 3.3, step 2: the d_MI columns with the largest scores, best first."""
    return np.argsort(-scores, kind="stable")[:n_keep]


def reconstruct(A, S, keep):
    """Section 3.3, steps 3-4: A Ŝ_MI. With every source kept, it is eq. 15."""
    kept = np.zeros_like(S)
    for j in keep:
        kept[j] = S[j]
    return A @ kept
