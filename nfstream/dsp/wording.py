"""Frequencies as messages put them."""


def hertz(value: float, digits: int = 7) -> str:
    """`433.92 MHz`, `-600 kHz`."""
    size, prefix = next(
        (each for each in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if abs(value) >= each[0]), (1, "")
    )
    return f"{value / size:.{digits}g} {prefix}Hz"
