"""A cart-pole, and the textbook's discretisation to compare ours with."""

import numpy as np
from scipy.linalg import expm

POLE_A = np.array([[0, 1, 0, 0], [0, -0.1, -0.98, 0], [0, 0, 0, 1], [0, 0.2, 21.6, 0]])
POLE_B = np.array([[0.0], [1], [0], [-2]])
POLE_H = np.array([[1.0, 0, 0, 0], [0, 0, 1, 0]])


def van_loan(A, B, density, dt):
    """Return F, G and Q. It is good only while e^(−A dt) is moderate."""
    n, m = B.shape
    held = expm(np.block([[A, B], [np.zeros((m, n + m))]]) * dt)
    blocks = expm(np.block([[-A, density], [np.zeros((n, n)), A.T]]) * dt)
    return held[:n, :n], held[:n, n:], blocks[n:, n:].T @ blocks[:n, n:]


def kalman_step(x, P, F, drive, Q, y, H, R):
    x, P = F @ x + drive, F @ P @ F.T + Q
    K = np.linalg.solve(H @ P @ H.T + R, H @ P).T
    kept = np.eye(len(x)) - K @ H
    return x + K @ (y - H @ x), kept @ P @ kept.T + K @ R @ K.T
