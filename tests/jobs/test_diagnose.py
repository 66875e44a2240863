"""Each cause of a wrong result is named, its option cures it, and a good fit gets no warning."""

import re
from pathlib import Path

import numpy as np
import pytest

import nfstream as nf
from tests.jobs.faulty import CARRIER, RATE, Capture, gaussian, named

SHARED = Path(__file__).parents[3] / "shared/data/recordings"


def run(shape, *faults, options=(), **scene):
    return Capture(shape, faults, **scene).run(Path.cwd(), **dict(options))


def estimate(**arrays_and_options):
    """The report on some arrays, whose names begin with a capital or end in a unit."""
    options = arrays_and_options.pop("options", {})
    np.savez("own.npz", **arrays_and_options)
    return nf.estimate("own.npz", **options).report


@pytest.mark.parametrize(
    ("shape", "scene"),
    [
        ("circle 5", {"snr_db": 40}),
        ("line 4", {"snr_db": -10, "moving": True}),
        ("line 16", {"users": 2, "paths": 2, "pilots": True, "moving": True}),
        ("panel 4", {"users": 2, "paths": 2}),
        ("line 16", {"paths": 3, "subcarriers": 32, "pilots": True, "frames": 2}),
    ],
)
def test_an_array_calibrated_to_a_degree_gets_no_warning(shape, scene):
    results, warning = run(shape, **scene)
    assert results["user_count"].min() > 0 and not warning


@pytest.mark.parametrize(
    ("shape", "fault", "scene", "option", "value"),
    [
        ("line 4", "dc", {}, "remove_dc", None),
        ("circle 5", "dc", {"pilots": True}, "remove_dc", None),
        ("line 8", "timing", {"pilots": True, "users": 2}, "sync", None),
        ("circle 5", "carrier", {"pilots": True, "users": 2}, "sync", None),
        ("line 16", "width", {}, "fft", r"fft=(\d+)"),
        ("circle 5", "elevation", {}, "elevations", r"elevations=(\S+),"),
        ("panel 4", "near", {"pilots": True}, "ranges", r"ranges=(\S+),"),
        ("circle 8", "aside", {"moving": True}, "azimuths", r"azimuths=(\S+),"),
        ("line 38", "swap", {"paths": 2}, "channels", r"channels=(\d\S+),"),
        ("line 8", "pattern", {"seed": 3, "moving": True}, "channels", r"channels=(\d\S+),"),
        (
            "panel 4",
            "pattern",
            {"seed": 2, "subcarriers": 16, "pilots": True},
            "channels",
            r"channels=(\d\S+),",
        ),
        ("line 16", "sign", {"paths": 2, "pilots": True}, "phase_sign", r"phase_sign=(\S+),"),
        ("circle 8", "scale", {"seed": 4, "moving": True}, "wavelength_m", r"wavelength_m=(\S+) would"),
        ("line 4", "unit", {}, "position_unit", r"position_unit.(\S+),"),
        ("line 16", "users", {"users": 3}, "users", r"users=(\d+),"),
        ("line 16", "music", {"paths": 3}, "method", r"method=(\S+)\."),
    ],
)
def test_the_option_that_is_named_cures_the_fault(shape, fault, scene, option, value):
    _, warning = run(shape, fault, frames=2, **scene)
    assert fault in named(warning) and option in warning and warning.count("\n") == 1
    typed = True if value is None else re.search(value, warning)[1].strip("\"'")
    typed = int(typed) if re.fullmatch(r"[-+]?\d+", str(typed)) else typed
    results, warning = run(shape, fault, frames=2, options={option: typed}, **scene)
    assert np.nanmedian(results["explained"]) > 0.95 and not warning


def test_the_channel_map_counts_recorded_channels_and_keeps_those_left_out():
    capture = Capture("line 12", ("swap",), seed=1, moving=True)
    _, warning = capture.run(Path.cwd(), channels="1,0,2-11", exclude="11")
    assert 11 in capture.order[11:]
    assert f"channels={','.join(map(str, np.argsort(capture.order)))}," in warning


@pytest.mark.parametrize(
    ("shape", "faults", "scene"),
    [
        ("line 8", ["delays"], {}),
        ("circle 5", ["delays"], {"pilots": True}),
        ("line 16", ["delays"], {"subcarriers": 32, "pilots": True, "paths": 2}),
        ("circle 8", ["gains"], {"moving": True}),
        ("line 8", ["pilots"], {"pilots": True}),
        ("line 8", ["drift"], {}),
        ("line 16", ["paths"], {"paths": 4, "pilots": True}),
        ("line 8", ["dc", "swap"], {}),
        ("line 8", ["timing", "carrier", "sign"], {"pilots": True}),
        ("line 8", ["sign", "swap"], {"moving": True}),
        ("circle 5", ["dc", "neighbour"], {}),
        ("circle 8", ["delays", "elevation"], {}),
    ],
)
def test_every_fault_is_named_and_no_other(shape, faults, scene):
    assert named(run(shape, *faults, **scene)[1]) - {"pattern", "scale"} == set(faults)


def test_a_strong_neighbour_is_named_although_it_fits_and_the_tuner_finds_the_weak_signal():
    results, warning = run("circle 5", "neighbour", frames=2)
    assert results["explained"].min() > 0.9
    places = [nf.units.frequency(each, "") for each in re.findall(r"(\S+Hz) \(", warning)]
    assert places == pytest.approx([-0.2513 * RATE, 0.1 * RATE], rel=0.03)
    tuned = {"tune": places[1], "bandwidth": 0.05 * RATE}
    wanted, warning = run("circle 5", "neighbour", frames=2, options=tuned)
    alone = run("circle 5", frames=2)[0]
    assert (
        wanted["azimuth_deg"][-1, 0, 0] == pytest.approx(alone["azimuth_deg"][-1, 0, 0], abs=2)
        and not warning
    )


@pytest.mark.filterwarnings("ignore::nfstream.ResultWarning")
class TestOwnData:
    rng = np.random.default_rng(0)
    wave = np.exp(1j * np.pi * np.arange(8) * np.cos(np.radians(55)))[:, None]

    def test_a_plain_carrier_at_the_centre_is_no_dc_unless_it_is_at_broadside(self):
        noise = 0.1 * gaussian(self.rng, 8, 500)
        assert "warning" not in estimate(Y=self.wave + noise, carrier_hz=CARRIER)
        assert "Unless that is a plain carrier" in estimate(Y=1 + noise, carrier_hz=CARRIER)

    def test_a_signal_that_comes_late_is_diagnosed_and_noise_alone_is_not_warned_of(self):
        Y = gaussian(self.rng, 40, 8, 100)
        assert "warning" not in estimate(Y=Y, S=gaussian(self.rng, 100, 2), carrier_hz=CARRIER)
        Y[23] += 5 * self.wave[[0, 1, 5, 3, 4, 2, 6, 7]] * gaussian(self.rng, 100)
        assert "channels=0,1,5,3,4,2,6,7," in estimate(Y=Y, carrier_hz=CARRIER)

    def test_the_offset_of_late_pilots_in_a_stream(self):
        np.save("pilots.npy", S := gaussian(self.rng, 128, 1))
        Y = self.wave * np.roll(np.tile(S.T, 4), 77) + 0.1 * gaussian(self.rng, 8, 512)
        Y.T.astype("<c8").tofile("late.cf32")
        options = {"elements": 8, "carrier_hz": CARRIER, "pilots": "pilots.npy"}
        assert "offset=77" in nf.estimate("late.cf32", offset=10, **options).report
        assert "warning" not in nf.estimate("late.cf32", offset=77, **options).report

    def test_conjugated_pilots(self):
        S = gaussian(self.rng, 200, 1)
        Y = self.wave * S.T + 0.1 * gaussian(self.rng, 8, 200)
        assert "their conjugates explain the rest" in estimate(Y=Y, S=S.conj(), carrier_hz=CARRIER)

    def test_subcarriers_taken_for_users(self):
        H = self.wave * np.exp(-0.3j * np.arange(24)) + 0.05 * gaussian(self.rng, 8, 24)
        assert "24 users look like the subcarriers" in estimate(Y=H, S=np.eye(24), carrier_hz=CARRIER)

    def test_a_diffuse_tail_is_no_fault_but_too_short_a_span_of_delays_is(self):
        band = CARRIER + np.arange(64) * 1e6
        delays = np.exp(-2j * np.pi * np.outer(band - CARRIER, np.arange(100, 400, 5) * 1e-9))
        H = delays[:, :1] * self.wave.T + delays[:, 8:] @ gaussian(self.rng, 52, 8) * np.sqrt(0.4 / 52)
        Y = H[None, :, :, None] + 0.05 * gaussian(self.rng, 1, 64, 8, 4)
        arrays = {"Y": Y, "S": np.ones((4, 1)), "frequencies_hz": band}
        report = estimate(**arrays)
        assert "diffuse energy, which is no fault" in report and "warning" not in report
        assert "outside the delays searched" in estimate(**arrays, options={"delays": "500ns:900ns"})


@pytest.mark.skipif(not SHARED.exists(), reason="the ray-traced recordings are not here")
@pytest.mark.filterwarnings("error::nfstream.ResultWarning")
@pytest.mark.parametrize("name", ["canyon", "wideband_line"])
def test_ray_traced_recordings_get_no_warning(name):
    assert nf.estimate(SHARED / f"raytraced_{name}.npz", frames=3)["user_count"].all()
