"""Users from paths that were fitted to all subcarriers: the paths of one user carry the same symbols."""

import math
from dataclasses import replace

import numpy as np

from nfstream.estimators.observed.band import BandSubspace
from nfstream.estimators.search.search import Search, UserFit

_APART = 0.4  # the squared coherence of two paths' symbols, below which they are two users'
_RARE = 9.0  # minus the log of the chance that noise may have of passing for a path
_LEAKAGE = 0.01  # of the strongest path's energy
_STRUCTURED = 6.0  # the independent rows that a misfit is taken to have


def unmixing(steering: np.ndarray) -> np.ndarray:
    """(M, P, N) that gives the gains of the paths (M, N, P)."""
    across = steering.conj().transpose(0, 2, 1)
    gram = across @ steering
    return np.linalg.solve(gram + 1e-9 * steering.shape[1] * np.eye(gram.shape[1]), across)


def clear_paths(band: BandSubspace, joint: UserFit, search: Search, asked: bool) -> np.ndarray:
    """(P,) which paths take more from the rows than noise would, or than what the model leaves over.

    Users that were `asked` for need not stand as far above a misfit.
    """
    unmix = unmixing(band.steering(joint, search.array))
    taken = (
        np.abs(band.whitened @ unmix.transpose(0, 2, 1)) ** 2 / np.sum(np.abs(unmix) ** 2, axis=2)[:, None]
    )
    misfit, clear = band.known and joint.level > 1.5 and not asked, np.zeros(len(joint.paths), bool)
    for rows in (band.strength > 0, np.arange(band.basis.shape[1]) < band.ranks[:, None]):
        if count := int(rows.sum()):
            excess = np.maximum(taken[rows].mean(axis=0) / max(joint.level, 1.0), 1.0)
            # Neighbouring subcarriers may share their noise, and what a model misses is not random at all.
            independent = max(min(count / 2, _STRUCTURED if misfit else math.inf), 1.0)
            clear |= independent * (excess - 1 - np.log(excess)) > math.log(search.cells) + _RARE
    if misfit:  # a strong path's own misfit, such as a window's leakage, can pass for a faint one
        energy = taken.sum(axis=(0, 1))
        clear &= energy > _LEAKAGE * energy.max()
    if not clear.any() and band.known and band.ranks.any():  # a signal is there, however badly it fits
        clear[taken.sum(axis=(0, 1)).argmax()] = True
    return clear


def groups(
    R: np.ndarray, band: BandSubspace, steering: np.ndarray, clear: np.ndarray, users: int | None
) -> list[np.ndarray]:
    """Each user's paths, as indices into `steering` (M, N, P), around at most `users` of the `clear` ones."""
    if not clear.any():
        return []
    coherence, doubt, power = _coherence(R, band, steering)
    mains = [int(np.argmax(power * clear))]
    few = band.snapshots < 1.5  # one snapshot makes all paths coherent
    while len(mains) < (users or (1 if few else len(power))):
        likeness = (
            np.zeros(len(power)) if few else np.max((coherence + (0 if users else 2) * doubt)[mains], axis=0)
        )
        score = power * clear * np.maximum((0.8 if users else _APART) - likeness, 0) ** 2
        score[mains] = 0
        if not score.max() > 0:
            break
        mains.append(int(score.argmax()))
    owners = coherence[mains].argmax(axis=0)
    if users and not few:  # a path unlike all the users that were asked for is another's
        owners[np.max((coherence + 3 * doubt)[mains], axis=0) < 0.1] = -1
    owners[mains] = np.arange(len(mains))
    return [np.flatnonzero(owners == user) for user in range(len(mains))]


def _coherence(R: np.ndarray, band: BandSubspace, steering: np.ndarray) -> tuple[np.ndarray, ...]:
    """(P, P) the squared coherence of the paths' symbols, less its bias; its deviation; (P,) their SNRs."""
    unmix = unmixing(steering)
    raw = unmix if band.scales is None else unmix * band.scales
    seen = raw @ R @ raw.conj().transpose(0, 2, 1) / band.levels[:, None, None]
    signal = seen - unmix @ unmix.conj().transpose(0, 2, 1)
    own, whole = np.einsum("mpp->mp", signal).real, np.einsum("mpp->mp", seen).real + 1e-300
    both, chance = own[:, :, None] * own[:, None], whole[:, :, None] * whole[:, None]
    weight = (band.strength[:, 0] > 0)[:, None, None] / np.sqrt(chance + 1e-300)
    count, cross = max(band.snapshots, 1.5), np.abs(signal) ** 2
    scatter = np.sqrt(np.sum((weight * chance) ** 2, axis=0)) / count
    scale = np.maximum(np.sum(weight * (both - cross / count), axis=0), 0) + scatter + 1e-300
    coherence = np.sum(weight * (cross - chance / count), axis=0) / scale
    # Paths that share no subcarrier have no coherence to measure, and are two users.
    shape = np.maximum(own - 3 * (whole - own) / math.sqrt(count), 0) ** 0.5
    shape /= np.linalg.norm(shape, axis=0) + 1e-300
    strong = own.sum(axis=0) > 3 * (whole - own).sum(axis=0) / math.sqrt(count)
    apart = (shape.T @ shape < 0.2) & strong & strong[:, None]
    return (
        np.where(apart, 0, coherence),
        np.where(apart, 0, scatter / scale),
        np.maximum(np.sum(own / (whole - own + 1e-300), axis=0), 1e-300),
    )


def by_groups(
    band: BandSubspace, joint: UserFit, search: Search, own: list[np.ndarray], most: int
) -> list[UserFit]:
    """On each subcarrier, a user's channel is the one direction that its paths' part of the rows has."""
    if not own:
        return []
    steering = band.steering(joint, search.array)
    unmix = unmixing(steering)
    gains, noise = unmix @ band.whitened.transpose(0, 2, 1), max(joint.level, 1.0)
    fits = []
    powers = np.sum(np.abs(gains) ** 2, axis=(0, 2))
    for members in own:
        paths = members[np.argsort(-powers[members])[:most]]
        part = steering[:, :, paths] @ gains[:, paths]
        channel = (part @ np.linalg.eigh(part.conj().transpose(0, 2, 1) @ part)[1][:, :, -1:])[:, :, 0]
        taken = np.sum(np.abs(unmix[:, paths]) ** 2) * steering.shape[1] * (1 - 1 / len(paths))
        missed = (noise - 1) * channel.size * band.known
        error = noise * (taken + len(paths) * search.free / 2) + missed
        nmse = error / max(np.vdot(channel, channel).real, error)
        fits.append(replace(joint, paths=joint.paths[paths], channel=channel, nmse=nmse, residual=None))
    return fits


def alone(band: BandSubspace, channels: np.ndarray, user: int) -> tuple[np.ndarray, np.ndarray]:
    """From all users' channels (M, K, N): one's row (M, 1, N) with the others taken out, and those others."""
    symbols = np.linalg.solve(
        channels.conj() @ channels.transpose(0, 2, 1) + np.eye(channels.shape[1]),
        channels.conj() @ band.whitened.transpose(0, 2, 1),
    )  # (M, K, J)
    others, own = np.delete(channels, user, axis=1), symbols[:, user : user + 1].conj()
    left = band.whitened - np.delete(symbols, user, axis=1).transpose(0, 2, 1) @ others
    return own / (np.linalg.norm(own, axis=2, keepdims=True) + 1e-300) @ left, others


def with_mean_gains(fit: UserFit, steering: np.ndarray, turn: bool) -> UserFit:
    """Each path's gain as its rms over the band; if `turn`, with the main path real on each subcarrier."""
    if not len(fit.paths):
        return fit
    gains = (unmixing(steering) @ fit.channel[:, :, None])[:, :, 0]
    paths = fit.paths.copy()
    paths["gain"] = sizes = np.sqrt(np.mean(np.abs(gains) ** 2, axis=0))
    phases = np.angle(gains[:, sizes.argmax(), None]) * turn
    return replace(fit, paths=paths, channel=fit.channel * np.exp(-1j * phases))
