"""The shipped simulation flows, end to end."""

import json

import pytest

from nfstream.jobs.loading import load_flow
from tests.support import nfstream


def run(tmp_path, flow, frames, *settings):
    options = [word for setting in settings for word in ("--set", setting)]
    done = nfstream("run", flow, "--frames", frames, "--headless", "--summary", tmp_path / "s.json", *options)
    summary = json.loads((tmp_path / "s.json").read_text())
    assert {max(block["frames_in"], block["frames_out"]) for block in summary["blocks"].values()} == {frames}
    return done.stdout, summary["blocks"], summary["results"]["monitor"]["estimators"]


def test_uplink(tmp_path):
    text, blocks, scores = run(tmp_path, "uplink", 200)
    assert set(blocks) == {"uplink", "covariance", "pr-ml", "pr-cf", "music", "monitor"}
    assert scores["pr-ml"]["nmse"] < scores["least squares"]["nmse"]
    assert scores["pr-cf"]["nmse"] < scores["music"]["nmse"]
    assert scores["least squares"]["nmse"] / scores["pr-ml"]["bound"] == pytest.approx(38 / 20, rel=0.05)
    assert all(
        word in text for word in ("pr-cf (aligned)", "least squares", "PR-CRBp", "PR-CRBu", "parametric CRB")
    )


def test_the_estimators_follow_the_simulators_user_count():
    flow = load_flow("uplink", ["uplink.users=3"])
    assert [flow.nodes[name].outputs["estimates"].users for name in ("pr-ml", "pr-cf", "music")] == [3] * 3


def test_line_of_sight(tmp_path):
    _, _, scores = run(tmp_path, "line-of-sight", 100, "uplink.rate=0")
    for name in "pr-ml", "pr-cf":
        for error in scores[name]["range_error_m"], scores[name]["azimuth_error_deg"]:
            assert 0.5 < error["median"] / error["bound"] < 2


def test_custom_block(tmp_path):
    _, _, scores = run(tmp_path, "custom-block", 20, "adc.bits=3")
    assert scores["quantised"]["nmse"] > 3 * scores["ideal"]["nmse"]
