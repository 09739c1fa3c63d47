"""The paper's equations, slowly and one by one. It shares no code with the package."""

import numpy as np
from numpy.linalg import inv


def vech(X):
    return np.concatenate([X[j:, j] for j in range(len(X))])


def unvech(entries, size):
    X = np.zeros((size, size))
    columns, rows = np.triu_indices(size)
    X[rows, columns] = X[columns, rows] = entries
    return X


class LiteralPaper:
    """F[k], G[k] and u[k] lead from step k to k + 1; H[k] and y[k] are at step k."""

    def __init__(self, F, G, H, u, y, m, lags):
        self.F, self.G, self.H, self.u, self.y, self.m, self.lags = F, G, H, u, y, m, lags
        self.p, self.n = H[0].shape

    def phi(self, i, k):
        product = np.eye(self.n)
        for j in range(k, i):
            product = self.F[j] @ product
        return product

    def M(self, last, first):
        rows = [self.H[i] @ self.phi(i, first) for i in range(first, last + 1)]
        return sum(row.T @ row for row in rows)

    def A(self, k, i):
        m, F, H, phi = self.m, self.F, self.H, self.phi
        late, early = inv(self.M(k, k - m + 1)), F[k - m] @ inv(self.M(k - 1, k - m))
        if i == m:
            return -early @ H[k - m].T  # The printed one has an extra Fᵀ.
        seen = phi(k - i, k - m + 1).T @ H[k - i].T
        return late @ seen if i == 0 else late @ seen - early @ F[k - m].T @ seen

    def B(self, k, i):
        m, F, M, phi = self.m, self.F, self.M, self.phi
        late, early = inv(M(k, k - m + 1)), F[k - m] @ inv(M(k - 1, k - m))
        if i == 1:
            return late @ phi(k, k - m + 1).T @ M(k, k)
        if i == m:
            return np.eye(self.n) - early @ F[k - m].T @ M(k - 1, k - m + 1)
        j = k - i + 1
        return late @ phi(j, k - m + 1).T @ M(k, j) - early @ phi(j, k - m).T @ M(k - 1, j)

    def Z(self, k):
        measured = sum(self.A(k, i) @ self.y[k - i] for i in range(self.m + 1))
        driven = sum(self.B(k, i) @ self.G[k - i] @ self.u[k - i] for i in range(1, self.m + 1))
        return measured - driven

    def C(self, k, lag, Q, R):
        A, B, m = self.A, self.B, self.m
        process = sum(B(k, i) @ Q @ B(k - lag, i - lag).T for i in range(lag + 1, m + 1))
        return process + sum(A(k, i) @ R @ A(k - lag, i - lag).T for i in range(lag, m + 1))

    def split(self, theta):
        own = self.n * (self.n + 1) // 2
        return unvech(theta[:own], self.n), unvech(theta[own:], self.p)

    def D_and_b(self, k):
        def stacked(covariance):
            lagged = [covariance(lag).ravel(order="F") for lag in range(1, self.lags + 1)]
            return np.concatenate([vech(covariance(0)), *lagged])

        unknowns = (self.n * (self.n + 1) + self.p * (self.p + 1)) // 2
        D = [stacked(lambda lag, e=e: self.C(k, lag, *self.split(e))) for e in np.eye(unknowns)]
        return np.array(D).T, stacked(lambda lag: np.outer(self.Z(k), self.Z(k - lag)))

    def kalman(self, k, x, P, Q, R):
        H = self.H[k]
        if k:
            F = self.F[k - 1]
            x, P = F @ x + self.G[k - 1] @ self.u[k - 1], F @ P @ F.T + Q
        K = P @ H.T @ inv(H @ P @ H.T + R)
        A = np.eye(self.n) - K @ H
        return x + K @ (self.y[k] - H @ x), A @ P @ A.T + K @ R @ K.T


def recursive_least_squares(theta, Psi, D, b, R_W):
    L = Psi @ D.T @ inv(R_W + D @ Psi @ D.T)
    A = np.eye(len(theta)) - L @ D
    return theta + L @ (b - D @ theta), A @ Psi @ A.T + L @ R_W @ L.T
