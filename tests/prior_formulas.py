"""The prior's objective and its textbook updates, from docs/reference/method.md, with a full matrix for each
row and each variable. It takes no variable to be rare or two-valued, and all rows to be one group."""

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize
from scipy.special import digamma, gammaln


def refund(rows, variables):
    """What a factor costs whose eigenvalue is three of Tracy and Widom's units above the noise's edge."""
    root = np.sqrt(rows) + np.sqrt(variables)
    eigenvalue = (root**2 + 3 * root * (rows**-0.5 + variables**-0.5) ** (1 / 3)) / rows
    aspect = variables / rows
    strength = np.roots([1, 1 + aspect - eigenvalue, aspect]).max()
    return (rows * (np.log1p(strength) - strength) + variables * np.log1p(strength / aspect)) / 2


def normal_divergence(second_moments, covariances, prior):
    """Of each N(mean, covariance) from N(0, prior), given E[xx']."""
    trace = np.einsum("jl,...lj->...", np.linalg.inv(prior), second_moments)
    return (trace - len(prior) + np.linalg.slogdet(prior)[1] - np.linalg.slogdet(covariances)[1]) / 2


def gamma_divergence(a, b, shape, rate):
    return (
        (a - shape) * digamma(a) - gammaln(a) + gammaln(shape) + shape * np.log(b / rate) + a * (rate / b - 1)
    )


def best_law(freedom, errors, start):
    def loss(logs):
        shape, rate = np.exp(logs)
        a, b = shape + freedom / 2, rate + errors / 2
        gradient = (
            shape * (digamma(shape) - digamma(a) + np.log(b / rate)).sum(),
            (a * rate / b - shape).sum(),
        )
        return (gammaln(shape) - gammaln(a) + a * np.log(b) - shape * np.log(rate)).sum(), np.array(gradient)

    bounds = [np.log([3, 1000]), (None, None)]
    return np.exp(minimize(loss, np.log(start), jac=True, bounds=bounds, tol=1e-14).x)


def outer(rows):
    return rows[:, :, None] * rows[:, None, :]


def calm(squares, seen):
    levels = squares / seen.sum(1)
    return levels.mean() * seen.sum(0) / (levels @ seen)


def fit(x, k, weighs_rows=True, steps=150):
    """Returns the objective, and the covariance and mean of a new row."""
    (rows, n), seen = x.shape, np.isfinite(x) * 1.0
    centre, scale, counts, sizes = np.nanmean(x, 0), np.nanstd(x, 0), seen.sum(0), seen.sum(1)
    z, chance = np.nan_to_num((x - centre) / scale), np.outer(sizes, counts) / seen.sum()
    units = np.sqrt(calm((z**2).sum(1), seen))
    z, scale = z / units, scale * units
    limits, freedom = sizes + 2 * np.sqrt(2 * sizes), counts - 1

    _, values, vectors = np.linalg.svd(z / np.sqrt(rows), full_matrices=False)
    h, h_cov = vectors[:k].T * values[:k], np.zeros((n, k, k))
    mean, precision, phi, w, law = np.zeros(n), np.full(n, 2.0), np.eye(k), np.ones(rows), (5, 2)
    for _ in range(steps):
        blur = np.einsum("ti,i,ijl->tjl", chance, precision, h_cov) + np.linalg.inv(phi)
        f_cov = np.linalg.inv(np.einsum("ti,i,ijl->tjl", chance, precision, outer(h)) + blur)
        normal = np.einsum("ti,i,ijl->tjl", seen, precision, outer(h)) + blur
        f = np.linalg.solve(normal, ((seen * (z - mean) * precision) @ h)[..., None])[..., 0]
        if weighs_rows:
            distances = (seen * (z - mean - f @ h.T) ** 2) @ precision + np.einsum("tj,tjl,tl->t", f, blur, f)
            w = np.clip(limits / distances, 0.03, 1)
        if not seen.all():  # Without this the mean would take thousands of steps.
            shift = np.linalg.solve(np.einsum("t,tjl->jl", w, blur), np.einsum("t,tjl,tl->j", w, blur, f))
            f, mean = f - shift, mean + h @ shift
        f_moments = w[:, None, None] * outer(f) + f_cov
        phi = f_moments.mean(0)

        m = h.sum(0) / (n + 1)
        v = (outer(h - m).sum(0) + h_cov.sum(0) + np.outer(m, m)) / n
        expected = np.einsum("ti,tjl->ijl", chance, f_moments)
        gram = np.einsum("ti,t,tjl->ijl", seen, w, outer(f)) + np.einsum("ti,tjl->ijl", chance, f_cov)
        h_cov = np.linalg.inv(precision[:, None, None] * expected + np.linalg.inv(v))
        pull = precision[:, None] * ((seen * (z - mean)).T * w @ f) + np.linalg.solve(v, m)
        h = np.linalg.solve(precision[:, None, None] * gram + np.linalg.inv(v), pull[..., None])[..., 0]
        if not seen.all():
            mean = w @ (seen * (z - f @ h.T)) / (w @ seen)

        residuals = seen * (z - mean - f @ h.T)
        errors = w @ residuals**2 + np.einsum("ijl,ijl->i", expected, h_cov) + 1e-9 * counts / units**2
        errors += np.einsum("ti,tjl,ijl->i", chance, f_cov, outer(h), optimize=True)
        law = best_law(freedom, errors, law)
        a, b = law[0] + freedom / 2, law[1] + errors / 2
        precision = a / b

    m_cov = v / (n + 1)
    row_sizes, coverage = sizes / sizes.mean(), counts / rows
    energy = (
        (precision @ errors - freedom @ (digamma(a) - np.log(b)) - limits @ np.log(w)) / 2
        + gamma_divergence(a, b, *law).sum()
        + normal_divergence(f_moments, f_cov, phi).sum()
        + normal_divergence(outer(h - m) + h_cov + m_cov, h_cov, v).sum()
        + normal_divergence(np.outer(m, m) + m_cov, m_cov, v)
        - k * refund(rows**2 / (row_sizes @ row_sizes), coverage.sum() ** 2 / (coverage @ coverage))
    )

    lost = (1 - w) @ residuals**2
    wildness = 1 + precision @ lost / (precision @ errors)
    noise = (
        (wildness * law[1] + calm(residuals**2 @ precision, seen) * (errors + lost) / 2)
        / (a - 1)
        * (1 + 1 / counts)
    )
    noise += wildness * np.einsum("ijl,jl->i", h_cov, phi)
    factor_cov = phi + (f.T * (1 - w)) @ f / rows
    # On the axes of the loadings' prior, an uncertain factor gives some of its variance to the noise.
    axes = eigh(v, np.linalg.inv(np.einsum("t,tjl->jl", row_sizes, f_moments)))[1]
    turned, factor_cov = h @ axes, np.linalg.solve(axes, np.linalg.solve(axes, factor_cov).T)
    uncertain = np.einsum("i,ijl,ja,la->a", coverage * precision, h_cov, axes, axes)
    shares = 1 / (1 + (2 * uncertain / (coverage * precision @ turned**2)) ** 2)
    noise += turned**2 @ ((1 - shares) * factor_cov.diagonal())
    covariance = (turned * shares**0.5) @ factor_cov @ (turned * shares**0.5).T + np.diag(noise)
    if not seen.all():
        mean = mean + (1 - w) @ residuals / counts + h @ ((1 - w) @ f) / rows
    return energy / rows, covariance * np.outer(scale, scale), centre + scale * mean
