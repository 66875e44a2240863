"""Typed quantities in a flow's parameters."""

import pytest

from nfstream.errors import InputError
from nfstream.runtime.parameters import describe, param
from nfstream.units import Frequency, Length
from tests.runtime import parts
from tests.runtime.rig import build, chain, running


class Tuned(parts.Scale):
    class Params(parts.Scale.Params):
        centre: Frequency = param(0.0, ge=0, live=True)
        spacing: Length | None = param(None, gt=0)
        delay: float | None = param(None, unit="s", live=True)
        ranges: str | float = param("1:2", unit="m")


def test_a_flow_takes_them_by_type_or_by_unit():
    typed = {"centre": "2,4GHz", "spacing": "26mm", "delay": "400 ns", "ranges": "3m", "timeout_s": "2min"}
    node = build(chain(middle={"type": Tuned, **typed})).nodes["middle"]
    values = [getattr(node.block.params, key) for key in ("centre", "spacing", "delay", "ranges")]
    assert [*values, node.options.timeout_s] == [2.4e9, 0.026, 4e-7, "3m", 120]


def test_each_fault_is_named():
    with pytest.raises(InputError) as caught:
        build(chain(middle={"type": Tuned, "centre": "3mm", "spacing": "-1cm", "delay": "soon"}))
    for words in (
        "centre = '3mm': 'mm' is not a unit",
        "spacing = '-1cm': should be greater",
        "delay = 'soon'",
    ):
        assert sum(words in fault for fault in caught.value.faults) == 1


def test_they_are_described_with_their_units():
    about = describe(Tuned.Params)
    found = [(about[key]["type"], about[key]["unit"]) for key in ("centre", "spacing", "delay")]
    assert found == [("number", "Hz"), ("number", "m"), ("number", "s")]


def test_they_can_be_set_live():
    with running(chain({"rate": 100}, {"type": Tuned})) as (_, client):
        changed = client.set("middle", {"centre": "433.92M", "delay": "10ms"})
    assert changed["values"] == {"centre": 433.92e6, "delay": 0.01}
