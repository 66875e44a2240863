"""The paths of a simulated scene: their draw, and where they have moved to."""

from dataclasses import dataclass

import numpy as np

from nfstream.model.array import Array, angles, direction
from nfstream.model.scenario import Scenario


@dataclass(slots=True)
class Scene:
    """Each is (K, P), strongest first, unless it says otherwise."""

    range_m: np.ndarray
    azimuth_deg: np.ndarray
    gain: np.ndarray
    elevation_deg: np.ndarray | None = None  # None where all are 0 and the array could not tell
    delay_s: np.ndarray | None = None  # None at one frequency
    position_m: np.ndarray | None = None  # (K, 3) of the users, where a path comes straight from them
    velocity_m_s: np.ndarray | None = None  # (K, 3) of the same, in straight motion


def draw_scene(array: Array, scenario: Scenario, rng: np.random.Generator, age: int) -> Scene:
    """The paths that `rng` gives, `age` frames after their draw."""
    shape = (scenario.users, scenario.paths)
    place, depth, phase, power, heading = rng.random((5, *shape))
    low, high = np.array(scenario.sectors or [scenario.azimuths]).T[:, :, None]
    near, far = scenario.range_limits(array)

    power = 1 - power  # never zero
    direct: tuple[slice | np.ndarray, int | np.ndarray] = np.s_[:, 0]
    if scenario.rician_db is not None and scenario.paths > 1:
        power[:, 0] = 10 ** (scenario.rician_db / 10) * power[:, 1:].sum(axis=1)
        direct = np.arange(scenario.users), (power > power[:, :1]).sum(axis=1)
    power = -np.sort(-power, axis=1)
    gains = np.sqrt(power / power.sum(axis=1, keepdims=True)) * np.exp(2j * np.pi * phase)
    if scenario.diffuse:
        gains *= np.sqrt(1 - scenario.diffuse)
    scene = Scene(near + (far - near) * depth, low + (high - low) * place, gains)

    if scenario.elevations or scenario.places or scenario.velocities or array.shape in ("panel", "volume"):
        bottom, top = scenario.elevations or (0.0, 0.0)
        scene.elevation_deg = bottom + (top - bottom) * rng.random(shape)
        if scenario.places:
            placed = array.place(scenario.places)
            scene.range_m[direct], scene.azimuth_deg[direct], scene.elevation_deg[direct] = placed
    if array.wideband:
        scene.delay_s = _delays(array, scenario, scene.range_m[direct], rng.random(shape))
        if scenario.line_of_sight:
            scene.delay_s[direct] = scene.range_m[direct] / array.wave_speed_m_s

    start = scene.range_m
    if scenario.straight:
        velocity = scenario.speed_m_s * direction(360 * heading)
        if scenario.velocities:
            velocity[direct] = scenario.velocities
        seconds = age * scenario.frame_s
        turns, since = divmod(seconds, scenario.turn_s) if scenario.turn_s else (0, seconds)
        _walk(scene, velocity * ((scenario.turn_s or 0) - since if turns % 2 else since))
        if scenario.line_of_sight or scenario.paths == 1:
            scene.velocity_m_s = velocity[direct] * (-1 if turns % 2 else 1)
    elif moved_m := age * scenario.speed_m_s * scenario.frame_s:
        step = moved_m * np.exp(2j * np.pi * heading)
        scene.azimuth_deg = _bounce(scene.azimuth_deg + np.degrees(step.imag / start), low, high)
        scene.range_m = _bounce(start + step.real, near, far)
    if scene.range_m is not start:
        scene.gain = gains * np.exp(-1j * array.wavenumber * (scene.range_m - start))
        if scene.delay_s is not None:
            scene.delay_s += (scene.range_m - start) / array.wave_speed_m_s
            if scenario.line_of_sight:
                scene.delay_s = np.maximum(scene.delay_s, scene.delay_s[direct][:, None])

    if scenario.line_of_sight or scenario.paths == 1:
        elevation = 0.0 if scene.elevation_deg is None else scene.elevation_deg[direct]
        scene.position_m = array.position(scene.range_m[direct], scene.azimuth_deg[direct], elevation)
    return scene


def _delays(array: Array, scenario: Scenario, direct_m: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Within the limits, and after any line of sight. If that comes later still, the limits start there."""
    low, high = scenario.delay_limits(array)
    if not scenario.line_of_sight:
        return low + (high - low) * uniform
    first = np.maximum(low, direct_m / array.wave_speed_m_s)[:, None]
    return first + np.where(first < high, high - first, high - low) * uniform


def _walk(scene: Scene, step_m: np.ndarray) -> None:
    """Move each source by its step (K, P, 3). An azimuth stays in the turn that it was drawn in."""
    elevation = 0.0 if scene.elevation_deg is None else scene.elevation_deg
    offset = scene.range_m[..., None] * direction(scene.azimuth_deg, elevation) + step_m
    azimuth, elevation = angles(offset)
    scene.range_m = np.maximum(np.linalg.norm(offset, axis=-1), 1e-9)
    scene.azimuth_deg = scene.azimuth_deg + (azimuth - scene.azimuth_deg + 180) % 360 - 180
    if scene.elevation_deg is not None:
        scene.elevation_deg = elevation


def _bounce(value: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """Reflect `value` back and forth between two walls."""
    width = np.maximum(high - low, 1e-300)
    return high - np.abs((value - low) % (2 * width) - width)
