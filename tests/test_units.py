"""Frequencies, lengths and durations as people type them."""

import pytest
from pydantic import BaseModel, Field, ValidationError

from nfstream.errors import InputError
from nfstream.units import Frequency, duration, frequency, length

TYPED = {
    frequency: {
        "433.92M": 433_920_000, "2.4G": 2.4e9, "2,4GHz": 2.4e9, "3\u00a0GHz": 3e9, "915mhz": 915e6,
        "\u2212200k": -2e5, "3e9": 3e9,
        "2.4 MS/s": 2.4e6, "1,000,000": 1e6, "48 000": 48e3, "1.234,5k": 1_234_500, 7: 7,
    },
    length: {"26mm": 0.026, "0,125": 0.125, "5 µm": 5e-6, "2 Inches": 0.0508, "inf": float("inf")},
    duration: {"400ns": 4e-7, "10 ms": 0.01, "2min": 120},
}  # fmt: skip


@pytest.mark.parametrize("kind", TYPED, ids=lambda kind: kind.noun)
def test_typed_values_are_exact(kind):
    assert {text: kind(text, "value") for text in TYPED[kind]} == TYPED[kind]


@pytest.mark.parametrize(
    ("read", "value", "cause"),
    [
        (frequency, "1,000", "write 1000 or 1.000"),
        (frequency, "2,400GHz", "thousands or decimals"),
        (frequency, "26mm", "'mm' is not a unit of frequency"),
        (duration, "5m", "'m' is not a unit of time"),
        *(
            (frequency, value, "expected a number")
            for value in ("", "nan", "inf", "1.2.3", "2G4", True, None)
        ),
        (frequency.span, "3:7MHz", "as in 3MHz:7MHz"),
        (frequency.span, "3M", "LO:HI"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(read, value, cause):
    with pytest.raises(InputError, match=f"^--option .*{cause}"):
        read(value, "--option")


def test_spans():
    assert frequency.span("200:4k") == (200, 4000)
    assert duration.span("0:400ns") == duration.span([0, "400ns"]) == (0, 4e-7)


def test_a_parameter_takes_text_and_keeps_its_bounds():
    class Radio(BaseModel):
        carrier: Frequency | None = Field(None, gt=0)

    assert Radio(carrier="3GHz").carrier == 3e9
    with pytest.raises(ValidationError, match="greater than 0"):
        Radio(carrier="-3GHz")
