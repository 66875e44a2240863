"""The examples in the manual's pages on flows, blocks and Python work as written."""

import re
from pathlib import Path

import numpy as np
import pytest

import nfstream as nf
from nfstream.runtime.security import write_keys
from nfstream.testing import Harness
from tests.support import nfstream


def examples(page, language):
    text = (Path(__file__).parents[1] / "docs" / page).read_text("utf-8")
    return re.findall(f"```{language}\n(.*?)```", text, re.DOTALL)


def test_the_flows_pass_their_check():
    write_keys(Path("nfstream.key"))
    for flow, drawn in zip(examples("flows.md", "toml"), ["truth ─► monitor", "results"], strict=True):
        Path("flow.toml").write_text(flow)
        assert drawn in nfstream("check", "flow.toml").stdout


def test_the_block_its_test_and_the_source_run(tmp_path, monkeypatch):
    block, its_test, source = examples("architecture.md", "python")
    Path("attenuator.py").write_text(block)
    Path("flow.toml").write_text(*examples("architecture.md", "toml"))
    assert "pad (attenuator:Attenuator)" in nfstream("check", "flow.toml").stdout
    monkeypatch.syspath_prepend(tmp_path)
    names = {}
    exec(its_test + source, names)
    assert [frame["Y"].shape for frame in Harness(names["Noise"]).produce(200)] == [(8, 80)] * 100


@pytest.mark.filterwarnings("error::nfstream.ResultWarning")
def test_the_python_page_runs_and_is_right():
    page = {}
    exec("\n".join(examples("python.md", "python")), page)
    assert nf.nmse(page["blind"].H_hat[..., page["order"]], page["draw"].H, aligned=True).max() < 0.01
    np.testing.assert_allclose(page["found"].user_position_m, [[1, 3, -0.5]], atol=0.02)
    np.testing.assert_allclose(page["results"]["azimuth_deg"][:, 0, 0], range(60, 70), atol=0.1)
    assert page["summary"]["blocks"]["monitor"]["frames_in"] == 20
