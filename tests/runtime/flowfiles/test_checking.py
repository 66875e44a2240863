"""Flow files: what is read from them, and the faults that are found before any process starts."""

import codecs
import os
from pathlib import Path

import pytest

from nfstream.errors import InputError
from nfstream.jobs.loading import build_flow, load_flow, shipped_flows
from nfstream.limits import MAX_BLOCKS
from nfstream.runtime.flowfiles.document import parse_value
from nfstream.runtime.flowfiles.drawing import draw
from nfstream.runtime.security import is_local, read_keys, write_keys
from tests.runtime.parts import Collect, Count, Scale, Window
from tests.runtime.rig import build, chain, write_flow

SAMPLE = Path(__file__).parents[2] / "samples" / "flow-v1.toml"
TEXT = SAMPLE.read_text("utf-8")


def faults_of(function, *arguments, **options):
    with pytest.raises(InputError) as caught:
        function(*arguments, **options)
    return caught.value.faults


def saved(data):
    Path("flow.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return "flow.toml"


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("[blocks.", "[Blocks.")
        .replace("[array]", "[ARRAY]")
        .replace("snr_db", "SNR_dB")
        .encode(),
    ],
    ids=["clean", "bom", "utf16-crlf", "utf16-be", "utf16-unmarked", "utf32", "cr", "letter-case"],
)
def test_the_sample_flow_reads_the_same_however_it_is_saved(data):
    flow = load_flow(saved(data))
    assert flow.nodes["uplink"].block.params.snr_db == 18.5
    assert flow.nodes["covariance"].outputs["covariance"].elements == 8
    assert draw(flow).splitlines() == [
        "uplink (simulator)",
        "└─ snapshots, newest ─► covariance",
        "                        └─ covariance ─► sink (null)",
    ]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TEXT.replace("18.5", "18,5"), "snr_db = 18,5 .*decimals with a point"),
        (TEXT.replace('"null"', "\u201cnull\u201d"), "straight quotes"),
        (TEXT.replace('"null"', "null"), "text needs quotes"),
        (TEXT.encode("cp1252"), "line 10 is not UTF-8"),
        (TEXT.replace("format_version = 1", "format_version = 2"), "needs a newer nfstream"),
        (TEXT.replace("[blocks.sink]", "[sink]"), r"did you mean \[blocks.sink\]"),
        ("", "a flow has 1 to"),
        (b"PK\x03\x04\0\0\0\0", "not a text file"),
    ],
    ids=["comma", "curly", "bare", "code-page", "newer", "no-prefix", "empty", "binary"],
)
def test_an_unreadable_flow_gets_its_cause(data, message):
    with pytest.raises(InputError, match=f"^flow.toml: .*{message}"):
        load_flow(saved(data))


def test_all_faults_are_listed_at_once():
    blocks = {
        "uplink": {"type": "simulator", "users": 9, "snapshots": 4, "snr": 3},
        "typo": {"type": "covarience", "input": "uplink"},
        "pr-cf": {"type": "pr-cf", "input": "uplink"},
        "pr-ml": {"type": "pr-ml", "input": "uplnk", "mode": "papr"},
        "loose": {"type": "null"},
        "a": {"type": Scale, "input": "b"},
        "b": {"type": Scale, "input": "a"},
    }
    faults = faults_of(build_flow, {"array": {"elemnts": 3}, "blocks": blocks})
    expected = [
        ("[array]", "did you mean 'elements'"),
        ("'uplink'", "did you mean 'snr_db'"),
        ("'uplink'", "pilots"),
        ("'typo'", "did you mean 'covariance'"),
        ("'pr-cf'", "type 'covariance' in between"),
        ("'pr-ml'", "did you mean 'uplink'"),
        ("'pr-ml'", "did you mean 'paper'"),
        ("'loose'", "not connected"),
        ("cycle", "a -> b -> a"),
    ]
    assert [pair for pair in expected if not any(all(part in f for part in pair) for f in faults)] == []
    assert len(faults) == len(expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"middle": {"type": Window, "replicas": 2}}, "depends on earlier frames"),
        ({"sink": {"replicas": 2}}, "both inputs and outputs"),
        ({"middle": {"input": ["source", "source"]}}, "takes one block"),
        ({"middle": {"inputs": {"truht": "source"}}}, "did you mean 'truth'"),
        ({"middle": {"link": "drop"}}, "'wait' or 'newest'"),
        ({"middle": {"link": {"number": "newest"}}}, "did you mean 'numbers'"),
        ({"middle": {"queue": 0}}, "queue = 0"),
        ({"middle": {"type": "nowhere:Thing"}}, "no module 'nowhere'"),
        ({"middle": {"type": "json:JSONDecoder"}}, "not a subclass"),
        ({"source": {"link": "newest"}}, "block that receives"),
        ({"source": {"size": True}}, "should be a number"),
        ({"source": {"bind": "tcp://example.invalid:5600"}}, "beyond loopback"),
        ({"source": {"bind": "tcp://*:5600"}}, "name the host"),
        ({"source": {"bind": "localhost:5600"}}, "is no address"),
        (
            {"source": {"bind": "tcp://[::1]:5601"}, "middle": {"bind": "tcp://[::1]:5600", "replicas": 2}},
            "also the address",
        ),
    ],
)
def test_a_fault_names_its_block_and_cause(changes, message):
    (fault,) = faults_of(build, chain(**changes))
    assert fault.startswith(f"block '{list(changes)[-1]}': ")
    assert message in fault


def test_the_number_of_blocks_is_limited():
    blocks = {f"b{n}": {"type": Count} for n in range(MAX_BLOCKS + 1)}
    assert f"1 to {MAX_BLOCKS}" in faults_of(build, blocks)[0]
    del blocks["b0"]
    assert len(build(blocks).nodes) == MAX_BLOCKS


def test_beyond_loopback_takes_keys_or_a_plain_statement():
    blocks = chain({"bind": "tcp://example.invalid:5600"})
    write_keys(Path("flow.key"))
    assert os.stat("flow.key").st_mode & 0o777 == 0o600
    assert build(blocks, network={"keys": "flow.key"}).keys == read_keys(Path("flow.key"))
    assert build(blocks, network={"insecure": True}).keys is None
    assert "beyond loopback" in faults_of(build, chain(), network={"control": "tcp://*:5600"})[0]
    assert "File exists" in faults_of(write_keys, Path("flow.key"))[0]
    text = Path("flow.key").read_text()
    assert "newer" in faults_of(read_keys, saved(text.replace("version = 1", "version = 2")))[0]
    assert "not a key file" in faults_of(read_keys, saved(text.replace('public = "', 'public = "x')))[0]


def test_only_loopback_and_ipc_count_as_local():
    local = ["ipc:///tmp/a", "tcp://127.0.0.1:1", "tcp://127.9.9.9:1", "tcp://[::1]:1", "tcp://localhost:1"]
    beyond = [
        "tcp://*:1",
        "tcp://0.0.0.0:1",
        "tcp://127.0.0.1.invalid:1",
        "tcp://127.0.0.1:1;a.invalid:2",
        "x",
    ]
    assert [address for address in local + beyond if is_local(address)] == local


def test_only_needs_an_address_where_frames_cross():
    faults = faults_of(build, chain(), ["middle", "snk"])
    assert "did you mean 'sink'" in faults[0]
    assert [fault.split(":")[0] for fault in faults[1:]] == ["block 'source'", "block 'middle'"]


def test_no_output_overwrites_an_input_by_any_name():
    Path("data").touch()
    os.link("data", "hard")
    os.symlink("data", "soft")
    for name in ("data", "./hard", "soft"):
        assert "would overwrite an input" in faults_of(build, chain({"file": "data"}, sink={"out": name}))[0]
    twice = chain(sink={"out": "new"}) | {"other": {"type": Collect, "input": "middle", "out": "./new"}}
    assert "also written by block 'sink'" in faults_of(build, twice)[0]
    assert "overwrite an input" in faults_of(load_flow, saved(TEXT), writes=[Path("flow.toml")])[0]


def test_paths_start_from_the_flow_file_unless_typed(tmp_path):
    (tmp_path / "sub").mkdir()
    path = write_flow(tmp_path / "sub" / "flow.toml", chain({"file": "in"}, sink={"out": "out"}))
    flow = load_flow(path, ["sink.out=typed"])
    assert flow.nodes["source"].block.params.file == tmp_path / "sub" / "in"
    assert flow.nodes["sink"].block.params.out == tmp_path / "typed"


def test_settings_override_the_file():
    flow = load_flow(SAMPLE, ["uplink.snr_db=-3", "array.elements=12", "covariance.link=wait"])
    assert flow.nodes["uplink"].block.params.snr_db == -3
    assert (flow.nodes["uplink"].outputs["snapshots"].elements, flow.links[0].delivery) == (12, "wait")
    faults = faults_of(load_flow, SAMPLE, ["snr_db=3", "uplnk.users=1", "uplink.snr_db=1,5"])
    for fault, part in zip(faults, ["BLOCK.KEY=VALUE", "did you mean 'uplink'", "valid number"], strict=True):
        assert part in fault


def test_typed_values_are_toml_or_text():
    texts = ["3", "1e3", "true", "[1, 2]", "paper", "10:20:30", "0:55,65:120", "2024-01-02", "1#2"]
    assert [parse_value(text) for text in texts] == [3, 1000.0, True, [1, 2], *texts[4:]]


def test_an_unknown_flow_gets_a_suggestion():
    assert "uplink" in shipped_flows()
    assert "did you mean 'uplink'" in faults_of(load_flow, "uplnk")[0]


def test_an_unknown_type_does_not_hide_a_wrong_input():
    blocks = {"uplink": {"type": "simulator"}, "first": {"type": "prml", "input": "uplnk"}}
    faults = faults_of(build_flow, {"blocks": blocks})
    assert ["did you mean 'pr-ml'" in faults[0], "did you mean 'uplink'" in faults[1]] == [True, True]
