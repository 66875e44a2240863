"""OFDM users whose carriers differ: their offsets, and the leakage between subcarriers that follows."""

import numpy as np

from nfstream.dsp.pilot_search import gauss_newton_step
from nfstream.dsp.subcarriers import demodulate, modulate

_ROUNDS, _ITERATIONS = 6, 12


def untangle(
    Y: np.ndarray, sent: np.ndarray, turns: np.ndarray, cycles: np.ndarray, fft: int, prefix: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Samples (count, N) and pilots (count, K) with no leakage, and the offsets `cycles` (K,) refined.

    A user's carrier is `exp(turns * cycles)`. The users' mean offset is taken off the samples. What is left
    of each becomes one phase a symbol, in the samples and the pilots alike.
    """
    hop, users = fft + prefix, sent.shape[1]
    count = len(Y) // hop
    X = demodulate(sent.T, fft, prefix).swapaxes(1, 2)
    within = turns[: count * hop, 0].reshape(count, hop)[:, prefix:].T[:, :, None]
    middle = within.mean(axis=0)
    for rounds_left in reversed(range(_ROUNDS)):
        mean = cycles.mean()
        heard = demodulate((Y * np.exp(-turns * mean)).T, fft, prefix).swapaxes(1, 2)
        S = X * np.exp(middle * (cycles - mean))
        if users > 1:
            heard = _without_leakage(heard, S, np.exp((within - middle) * (cycles - mean)))
        if count <= users or not rounds_left:
            break
        step, _, done = gauss_newton_step(heard, S, middle * S)
        if done:
            break
        cycles = cycles + step[0]
    samples, pilots = (modulate(np.fft.fftshift(each, axes=0), prefix) for each in (heard, S))
    return samples, pilots, cycles


def _without_leakage(Y: np.ndarray, S: np.ndarray, ramps: np.ndarray) -> np.ndarray:
    """`S H` plus noise, for the least-squares `H` of symbols `Y` (fft, L, N) under phase `ramps` in time."""

    def model(H: np.ndarray) -> np.ndarray:
        users = (ramps[..., [k]] * np.fft.ifft(S[..., [k]] * H[:, [k]], axis=0) for k in range(H.shape[1]))
        return np.fft.fft(np.asarray(sum(users)), axis=0)

    def adjoint(residual: np.ndarray) -> np.ndarray:
        time = np.fft.ifft(residual, axis=0)
        users = (
            S[:, None, :, k].conj() @ np.fft.fft(ramps[..., [k]].conj() * time, axis=0)
            for k in range(S.shape[2])
        )
        return np.concatenate(list(users), axis=1)

    gram = S.conj().mT @ S
    inverse = np.linalg.inv(gram + (1e-9 * np.abs(gram).max() + 1e-300) * np.eye(S.shape[2]))
    H = inverse @ (S.conj().mT @ Y)
    residual, direction, last = Y - model(H), np.zeros_like(H), 1.0
    for _ in range(_ITERATIONS):  # conjugate gradients
        gradient = adjoint(residual)
        downhill = inverse @ gradient
        gain = np.vdot(gradient, downhill).real
        if gain <= 3e-3 * H.size * np.mean(np.abs(residual) ** 2):
            break
        direction, last = downhill + gain / last * direction, gain
        change = model(direction)
        size = gain / np.vdot(change, change).real
        H, residual = H + size * direction, residual - size * change
    return S @ (H - inverse @ (S.conj().mT @ residual)) + residual
