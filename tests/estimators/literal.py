"""The paper's algorithms, line by line, with only the projector's conjugate added. Slow, and plain."""

import numpy as np


def steering(ranges, azimuths, elements=38, wavelength=0.1):
    """Equations (1) and (2), one column for each pair."""
    x = (np.arange(1, elements + 1) - (elements + 1) / 2)[:, None] * wavelength / 2
    r = np.sqrt(ranges**2 + x**2 - 2 * ranges * x * np.cos(np.radians(azimuths)))
    return np.exp(-2j * np.pi * r / wavelength)


def grid(azimuths, ranges, sector=(0, 180)):
    angle, distance = np.meshgrid(np.linspace(*azimuths), np.linspace(*ranges), indexing="ij")
    inside = (angle >= sector[0]) & (angle <= sector[1])
    return distance[inside], angle[inside]


def compressed(Y, S, user):
    others = np.delete(S, user, axis=1)
    P = np.eye(len(S)) - others @ np.linalg.inv(others.conj().T @ others) @ others.conj().T
    s = P @ S[:, user]
    return Y @ P.conj() @ s.conj() / np.linalg.norm(s) ** 2


def algorithm_1(Y, S, user, A, most, epsilon):
    y = compressed(Y, S, user)
    picks, r = [], y
    while True:
        picks.append(int(np.argmax(np.abs(A.conj().T @ r) ** 2 / np.sum(np.abs(A) ** 2, axis=0))))
        H = A[:, picks]
        a = np.linalg.inv(H.conj().T @ H) @ H.conj().T @ y
        r = y - H @ a
        if np.linalg.norm(r) ** 2 / np.linalg.norm(y) ** 2 <= epsilon or len(picks) == most:
            return picks, H @ a


def algorithm_2(R, users, A, most, epsilon):
    inverse = np.linalg.inv(R)
    picks, before = [], 0.0
    while True:
        candidates = [g for g in range(A.shape[1]) if g not in picks]
        H = np.array([A[:, [*picks, g]] for g in candidates])
        Hh = H.conj().transpose(0, 2, 1)
        M = R - H @ np.linalg.inv(Hh @ inverse @ H) @ Hh
        scores = 1 / np.sum(np.linalg.eigvalsh(M)[:, ::-1][:, users - 1 :] ** 2, axis=1)
        if picks and epsilon and (scores.max() - before) / before < epsilon:
            return picks
        picks.append(candidates[np.argmax(scores)])
        before = scores.max()
        if len(picks) == most:
            return picks


def music(R, users, A):
    noise = np.linalg.eigh(R)[1][:, :-users]
    return 1 / np.sum(np.abs(noise.conj().T @ A) ** 2, axis=0)
