"""Channel maps, phase sign, wave speed, gains, and finding the gains."""

from pathlib import Path

import numpy as np
import pytest

from nfstream.cli import main
from nfstream.errors import InputError
from nfstream.recordings.reading.array_config import ArrayConfig, parse_channels
from nfstream.recordings.reading.corrections import simulated_array
from nfstream.recordings.tables.calibration import read_calibration
from tests.recordings import captures as c
from tests.recordings.captures import N, S, X, Y, read, stack

GEOMETRY = {"positions_m": X, "wavelength_m": c.WAVELENGTH}
RNG = np.random.default_rng(3)
GAINS = RNG.uniform(0.7, 1.4, N) * np.exp(2j * np.pi * RNG.random(N))


def test_channel_lists():
    assert parse_channels("3, 5-7,2:0,10-14/2") == (3, 5, 6, 7, 2, 1, 0, 10, 12, 14)
    for text in ("1,1", "-1", "a", "0-99999"):
        with pytest.raises(ValueError):
            parse_channels(text)


def test_all_corrections_together_give_back_the_ideal_array():
    wiring = np.random.default_rng(0).permutation(N)  # the channel that each element feeds
    recorded = np.empty_like(Y)
    recorded[:, wiring] = Y.conj()
    recorded *= GAINS[:, None]
    options = {"channels": wiring.tolist(), "phase_sign": 1, "calibration": c.npy(Path("g.npy"), GAINS)}
    recording = read(c.npz(Path("a.npz"), Y=recorded, S=S.conj(), **GEOMETRY), **options)
    np.testing.assert_allclose(stack(recording), Y, atol=1e-12)
    np.testing.assert_array_equal(stack(recording, "S")[0], S)
    R = recorded @ recorded.conj().transpose(0, 2, 1)
    covariances = stack(read(c.npz(Path("r.npz"), R=R, **GEOMETRY), **options), "R")
    np.testing.assert_allclose(covariances, Y @ Y.conj().transpose(0, 2, 1), atol=1e-12)


def test_a_channel_that_is_left_out_takes_its_element_and_moves_the_centre():
    path = c.npz(Path("a.npz"), Y=Y[:, ::-1], true_range_m=c.RANGES, true_azimuth_deg=c.AZIMUTHS, **GEOMETRY)
    recording = read(path, channels="reverse", exclude="0,3")
    kept = np.delete(np.arange(N), [N - 1, N - 4])
    np.testing.assert_array_equal(stack(recording), Y[:, kept])
    np.testing.assert_array_equal(recording.array.positions_m[:, 0], X[kept])
    truth = recording.truth(0).arrays
    np.testing.assert_allclose(
        (truth["range_m"] * np.exp(1j * np.radians(truth["azimuth_deg"])))[:, 0] + X[kept].mean(),
        c.RANGES * np.exp(1j * np.radians(c.AZIMUTHS)),
    )
    for options, cause in (
        ({"channels": "5,3,0"}, "where the holes are"),
        ({"exclude": "12"}, "no channel 12"),
    ):
        with pytest.raises(InputError, match=cause):
            read(path, **options)


def test_wave_speed_and_spacing():
    array = simulated_array(ArrayConfig(elements=3, carrier_hz=1000, wave_speed_m_s=343, spacing_m=0.1))
    assert array.wavelength_m == 0.343
    np.testing.assert_allclose(array.positions_m[:, 0], [-0.1, 0, 0.1])


def test_a_gain_table_may_count_from_one_in_any_order():
    rows = [f"{channel + 1},{GAINS[channel]}" for channel in reversed(range(N))]
    table = c.write(Path("g.csv"), "\n".join(["channel,gain", *rows]).encode())
    path = c.npz(Path("a.npz"), Y=Y * GAINS[:, None], **GEOMETRY)
    np.testing.assert_allclose(stack(read(path, calibration=table)), Y, atol=1e-12)


def capture(name, gains, frames=6, users=2, seed=0, pilots=True, truth=True, flip=False):
    """Sources that move from frame to frame, at 20 dB."""
    rng = np.random.default_rng(seed)
    ranges, azimuths = rng.uniform(1.2, 3, (frames, users)), rng.uniform(30, 150, (frames, users))
    symbols = c.gaussian(rng, frames, 200, users)
    channels = c.steering(ranges, azimuths).transpose(1, 0, 2)
    channels = gains[:, None] * (channels.conj() if flip else channels)
    arrays = {"Y": channels @ symbols.transpose(0, 2, 1) + 0.1 * c.gaussian(rng, frames, N, 200), **GEOMETRY}
    arrays |= {"S": symbols} if pilots else {}
    arrays |= {"true_range_m": ranges, "true_azimuth_deg": azimuths} if truth else {}
    c.npz(Path(name), **arrays)
    return [f"{one}:{other}" for one, other in zip(ranges.flat, azimuths.flat, strict=True)]


def calibrated(*arguments, gains=GAINS):
    """The largest error of the gains that the command finds, but for a common factor."""
    assert main(["calibrate", *arguments, "--out", "g.csv"]) == 0
    found = read_calibration(Path("g.csv")).gains[0]
    return np.abs(found * np.vdot(found, gains) / np.vdot(found, found) - gains).max()


@pytest.mark.parametrize("pilots", [True, False])
@pytest.mark.parametrize("users", [1, 2])
def test_gains_from_the_truth_in_a_file(users, pilots):
    capture("a.npz", GAINS, users=users, pilots=pilots)
    assert calibrated("a.npz") < 0.015


def test_gains_from_places_that_are_typed_or_listed(capsys):
    places = [capture(f"{seed}.npz", GAINS, 1, 1, seed, pilots=False, truth=False)[0] for seed in range(3)]
    assert calibrated("0.npz", "1.npz", "2.npz", *(f"--source={place}" for place in places)) < 0.02
    places = capture("a.npz", GAINS, truth=False)
    Path("places.csv").write_text("\n".join(["range_m:azimuth_deg", *places]).replace(":", ";"))
    assert calibrated("a.npz", "--sources", "places.csv") < 0.015
    assert main(["calibrate", "a.npz"]) == 2
    assert main(["calibrate", "a.npz", "--sources", "places.csv", "--out", "places.csv"]) == 2
    errors = capsys.readouterr().err
    assert "--source RANGE:AZIMUTH" in errors and "overwrite" in errors


def test_a_dead_element_and_the_wrong_phase_sign_are_noticed(capsys):
    gains = GAINS * (np.arange(N) != 4)
    capture("a.npz", gains, flip=True)
    main(["calibrate", "a.npz"])
    assert "with --phase-sign +1, they would explain" in capsys.readouterr().out
    assert calibrated("a.npz", "--phase-sign", "+1", gains=gains) < 0.015
    assert "dead channels: 4 (a gain" in capsys.readouterr().out
    assert read("a.npz", calibration=Path("g.csv")).corrections.picks.tolist() == [0, 1, 2, 3, *range(5, N)]


@pytest.mark.parametrize(
    ("paths", "known"), [(1, 1), (6, 6), (4, 1)], ids=["direct", "known paths", "reflections"]
)
def test_calibration_restores_the_nmse_to_within_a_decibel(paths, known):
    from nfstream import PRML
    from nfstream.model.array import Array
    from nfstream.model.simulation import Scenario, simulate

    array = Array.ula()
    gains = np.exp(2j * np.pi * np.random.default_rng(1).random(38))[:, None]

    def save(name, scenario, seed, gains):
        draws = [simulate(array, scenario, seed, frame) for frame in range(40)]
        keys = {"true_path_range_m": "range_m", "true_path_azimuth_deg": "azimuth_deg"}
        arrays = {
            key: np.array([getattr(draw, part)[:, :known] for draw in draws]) for key, part in keys.items()
        }
        arrays["S"] = np.array([draw.S for draw in draws])
        arrays |= {key: gains * np.array([getattr(draw, key) for draw in draws]) for key in "YH"}
        return c.npz(Path(name), **arrays, wavelength_m=0.1)

    def nmse_db(recording):
        estimator, errors = PRML(array), []
        for index in range(recording.frames):
            arrays, H = recording.frame(index).arrays, recording.truth(index).arrays["H"]
            errors.append(
                np.sum(np.abs(estimator.estimate(arrays["Y"], arrays["S"]).H_hat - H) ** 2)
                / np.sum(np.abs(H) ** 2)
            )
        return 10 * np.log10(np.mean(errors))

    assert main(["calibrate", str(save("known.npz", Scenario(paths=paths, rician_db=6), 1, gains))]) == 0
    perfect = nmse_db(read(save("perfect.npz", Scenario(paths=4), 2, 1)))
    real = save("real.npz", Scenario(paths=4), 2, gains)
    assert nmse_db(read(real)) > perfect + 5
    assert nmse_db(read(real, calibration=Path("calibration.csv"))) < perfect + 1
