"""What a file says about its own array and wave."""

import numpy as np

from nfstream.errors import InputError
from nfstream.recordings.formats import roles
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.recordings.reading.corrections import Stated
from nfstream.recordings.reading.positions import unit_in_name
from nfstream.recordings.reading.raw_frames import RawFrames
from nfstream.wording import listed

_SOUND_M_S = 100, 20_000
_HIGHEST_SOUND_HZ = 1e8


def stated_array(capture: RawFrames, config: ArrayConfig) -> Stated:
    variables, notes = capture.variables, capture.notes
    stated = Stated(capture.channels, real=capture.real, variables=capture.contents.variables | variables)
    name = roles.find_role(variables, "positions_m", capture.name)
    if name and (roles.surely_names(name, "positions_m") or variables[name].size > 1):
        stated.positions = name
        if roles.leaf(name) != "positions_m" and config.positions_m is None:
            unit = "" if unit_in_name(name) else f", in {config.position_unit or 'metres'}"
            notes.append(f"{name} is taken as positions_m{unit}")
    for role, unit in (("wavelength_m", "metres"), ("carrier_hz", "Hz")):
        setattr(stated, role, capture.number(role, unit))
        variable = capture.role(role)
        unusable = variable is not None and variable.size and getattr(stated, role) is None
        if variable and unusable and not (config.wavelength_m or config.carrier_hz):
            numbers = [f"{number:g}" for number in np.unique(variable.whole())[:20]]
            raise InputError(
                f"its {role} ({listed(numbers, 4)}) is not one positive number; "
                "give the one to use with --carrier or --wavelength"
            )
    name = roles.find_role(variables, "wave_speed_m_s", capture.name)
    if name and (roles.surely_names(name, "wave_speed_m_s") or _is_sound(capture, name, config, stated)):
        stated.wave_speed_m_s = capture.number("wave_speed_m_s", "m/s")
    return stated


def _is_sound(capture: RawFrames, name: str, config: ArrayConfig, stated: Stated) -> bool:
    """A name as short as `c` counts only where both its value and the frequencies are those of sound."""
    variable, listed_hz = capture.variables[name], capture.listed_hz
    if config.wave_speed_m_s or variable.size != 1:
        return False
    rates = [config.carrier_hz or stated.carrier_hz, capture.sample_rate_hz if capture.real else None]
    known = [
        rate
        for rate in (*rates, None if listed_hz is None else np.nan_to_num(listed_hz).max(initial=0))
        if rate
    ]
    return (
        bool(known)
        and known[0] < _HIGHEST_SOUND_HZ
        and _SOUND_M_S[0] < variable.whole().item() < _SOUND_M_S[1]
    )
