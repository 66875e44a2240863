"""Which of a file's variables is the data, and which are pilots, geometry and truth."""

import re
from collections.abc import Mapping
from functools import lru_cache

from nfstream.errors import InputError, did_you_mean
from nfstream.recordings.storage.variables import Paired, Variable

TRUTH = ("H", "true_range_m", "true_azimuth_deg")
PATH_TRUTH = ("true_path_range_m", "true_path_azimuth_deg", "true_path_gain")
FURTHER_TRUTH = ("true_elevation_deg", "true_delay_s")
FURTHER_PATH_TRUTH = ("true_path_elevation_deg", "true_path_delay_s")

# Each role's own name, and the names in lower case that stand for it.
ROLES = {
    **{name: (name.lower(),) for name in (*TRUTH, *PATH_TRUTH, "true_noise_power", "format_version")},
    "S": ("s", "pilots", "pilot"),
    "snapshots": ("snapshots", "n_snapshots", "num_snapshots"),
    "positions_m": ("positions_m", "positions", "element_positions", "antenna_positions"),
    "wavelength_m": ("wavelength_m", "wavelength", "lambda"),
    "carrier_hz": ("carrier_hz", "carrier", "fc", "center_freq", "center_frequency", "centre_frequency"),
    "element_gains": ("element_gains", "gains", "gain"),
    **{name: (name,) for name in (*FURTHER_TRUTH, *FURTHER_PATH_TRUTH, "time_s", "first_sample")},
    "true_position_m": ("true_position_m",),
    "frequencies_hz": ("frequencies_hz", "frequencies", "subcarrier_frequencies", "subcarrier_freqs"),
    "sample_rate_hz": ("sample_rate_hz", "sample_rate", "samp_rate", "samplerate", "sampling_rate"),
    "wave_speed_m_s": ("wave_speed_m_s", "wave_speed", "speed_of_sound", "sound_speed"),
    "subcarrier_spacing_hz": ("subcarrier_spacing_hz", "subcarrier_spacing"),
    "sample_times_s": ("sample_times_s",),
}
# Names that may as well mean something else. They count only for real values, and where no surer name does.
_USUAL = {
    "positions_m": (
        "positions_mm", "positions_cm", "mics", "microphones", "mic_positions", "mic_pos", "mic_xyz",
        "array_positions", "sensor_positions", "antenna_pos", "ant_pos", "element_pos",
    ),
    "true_position_m": (
        "true_position", "true_position_mm", "true_position_cm", "src", "src_pos", "source_position",
        "source_positions", "tx_position", "tx_pos", "user_position", "user_positions", "ue_pos",
    ),
    "frequencies_hz": (
        "f", "f_hz", "freq", "freqs", "freq_hz", "freqs_hz", "frequency", "frequency_hz", "subcarriers",
        "subcarrier_indices",
    ),
    "sample_rate_hz": ("fs", "f_s", "fs_hz", "sr", "samplingrate", "sampling_frequency", "sample_frequency"),
    "wave_speed_m_s": ("c", "c0", "c_sound"),
    "subcarrier_spacing_hz": ("scs", "delta_f"),
    "sample_times_s": ("t", "time", "time_axis"),
}  # fmt: skip
_CHANNEL_NAMES = ("h", "h_hat", "hhat", "h_est", "hest", "h_ls", "csi", "cfr", "channel_estimates")
_SWEEP_NAMES = ("s", "s21", "s12", "s_parameters", "sparams")  # as a network analyser saves channels
_RESPONSE_NAMES = ("rir", "rirs", "ir", "irs", "cir", "cirs", "impulse_response", "impulse_responses")
_PARTS = (("real", "imag"), ("re", "im"), ("i", "q"), ("r", "i"))


@lru_cache(maxsize=1024)
def leaf(name: str) -> str:
    """`Y` of `run/2/Y`, `capture.Y`, `Y{:}` and `group@Y`."""
    return re.split(r"[/.@]", re.sub(r"[({][\d:]+[)}]", "", name))[-1]


def names_channels(name: str) -> bool:
    return leaf(name).lower() in _CHANNEL_NAMES


def names_sweep(name: str) -> bool:
    return leaf(name).lower() in _SWEEP_NAMES


def names_responses(name: str) -> bool:
    return leaf(name).lower() in _RESPONSE_NAMES


def surely_names(name: str, role: str) -> bool:
    return leaf(name).lower() in ROLES[role]


def with_pairs(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Join real variables such as `Y_re` and `Y_im`, `real` and `imag`, or `I` and `Q`."""
    joined = dict(variables)
    lower = {name.lower(): name for name in variables}
    for name, variable in variables.items():
        text, start = name.lower(), len(name) - len(leaf(name))
        for real, imag in _PARTS:
            for place in {start, len(name) - len(real)}:
                before, after = name[:place], name[place + len(real) :]
                other = lower.get(f"{before}{imag}{after}".lower())
                if not text.startswith(real, place) or other not in joined or name not in joined:
                    continue
                assert other is not None
                if (
                    not variable.complex
                    and not variables[other].complex
                    and variable.shape == variables[other].shape
                ):
                    stem = before.rstrip("_/.") if not after else before + after.lstrip("_")
                    joined[stem if stem and stem not in joined else f"{name},{other}"] = Paired(
                        variable, variables[other]
                    )
                    del joined[name], joined[other]
    return joined


def find_role(variables: dict[str, Variable], role: str, data: str) -> str | None:
    """The variable that plays `role` for the data: the nearest to it, and by its own name if there is one."""
    group = data[: len(data) - len(leaf(data))]

    def distance(name: str) -> tuple[int, bool]:
        own = name[: len(name) - len(leaf(name))].removesuffix("@")
        above = group.startswith(own) or own == data
        return (max(len(group) - len(own), 0) if above else 10**6), leaf(name) != role

    names = [name for name in variables if surely_names(name, role) and name != data] or [
        name
        for name, variable in variables.items()
        if leaf(name).lower() in _USUAL.get(role, ()) and name != data and not variable.complex
    ]
    names.sort(key=distance)
    if len(names) > 1 and distance(names[0]) == distance(names[1]):
        return None
    return names[0] if names else None


def choose_data(
    variables: dict[str, Variable], wanted: str | None, counts: set[int], real: bool = False
) -> tuple[str, Variable]:
    """The variable that the user names, or the only plausible one.

    `counts` are those of elements. Complex arrays come before real ones, unless the data may well be `real`.
    """
    if wanted:
        return wanted, _filled(wanted, named(variables, wanted))
    arrays = {name: variable for name, variable in variables.items() if variable.size > 1 and "@" not in name}
    taken = {word for role, names in ROLES.items() if role not in ("H", "snapshots") for word in names}
    usual = {word for names in _USUAL.values() for word in names}
    free = {
        name: variable
        for name, variable in arrays.items()
        if leaf(name).lower() not in taken and (variable.complex or leaf(name).lower() not in usual)
    }
    plausible = {name: variable for name, variable in free.items() if variable.complex or in_pairs(variable)}
    if all(leaf(name) == "H" for name in plausible):  # then H must not stand in for the data
        for name in variables.keys() - plausible.keys():
            if leaf(name) in ("Y", "R") and variables[name].size != 1:
                return name, _filled(name, variables[name])
    fitting = any(
        _is_matrix(each) or not counts or each.size % min(counts) == 0 for each in plausible.values()
    )
    if real or not fitting:
        plausible = _real_data(free, arrays, counts, plausible) or plausible
    plausible = plausible or {  # a lone matrix is the data, whatever its name
        name: variable
        for name, variable in arrays.items()
        if variable.complex and (len(arrays) == 1 or leaf(name).lower() == "s")
    }
    plausible = plausible or dict(sorted(free.items(), key=lambda item: item[1].size)[-1:])
    if not plausible:
        raise InputError(
            f"holds no data, only {', '.join(variables)}" if variables else "is empty of numbers"
        )

    # Each test narrows the choice, unless nothing would be left.
    for test in (
        lambda name, shape: leaf(name) == "Y",
        lambda name, shape: leaf(name) == "R" and len(set(shape[-2:])) == 1,
        lambda name, shape: bool(counts & set(shape)),
        lambda name, shape: sum(length > 1 for length in shape) > 1,
        lambda name, shape: leaf(name) != "H",
    ):
        plausible = {
            name: variable for name, variable in plausible.items() if test(name, variable.shape)
        } or plausible
    if len(plausible) > 1:
        raise InputError(f"the data may be in {listing(plausible, 'or')}: choose with --variable")
    return next(iter(plausible.items()))


def _real_data(
    free: dict[str, Variable], arrays: dict[str, Variable], counts: set[int], rivals: dict[str, Variable]
) -> dict[str, Variable]:
    """Real matrices that outweigh the complex arrays: those named as responses, or else the large ones."""
    least = max((variable.size for variable in arrays.values() if variable.complex), default=0)
    found = {
        name: variable
        for name, variable in free.items()
        if name not in rivals and _is_matrix(variable) and variable.size > least
    }
    found = {name: variable for name, variable in found.items() if counts & set(variable.shape)} or found
    largest = max((variable.size for variable in found.values()), default=0)
    return {name: variable for name, variable in found.items() if names_responses(name)} or {
        name: variable for name, variable in found.items() if 8 * variable.size > largest
    }


def _is_matrix(variable: Variable) -> bool:
    return sum(length > 1 for length in variable.shape) > 1


def listing(variables: Mapping[str, Variable], word: str = "and") -> str:
    """Names with their shapes, for a message."""
    shown = [f"{name} ({variable})" for name, variable in list(variables.items())[:12]]
    *first, last = shown + [f"{len(variables) - 12} more"] * (len(variables) > 12) or ["no array"]
    return f"{', '.join(first)} {word} {last}" if first else last


def dotted(name: str) -> str:
    return name.strip("/").replace("/", ".")


def look_up(variables: Mapping[str, Variable], wanted: str) -> tuple[str, Variable]:
    """A variable by its full name, else by its last parts, else in another letter case."""
    path = dotted(wanted)
    for matches in (
        lambda name: dotted(name) == path,
        lambda name: dotted(name).endswith((f".{path}", f"@{path}")),
        lambda name: leaf(name) == wanted,
        lambda name: leaf(name).lower() == wanted.lower(),
    ):
        found = {name: variable for name, variable in variables.items() if matches(name)}
        if len(found) > 1:
            raise InputError(f"has {listing(found)}: give the full name of '{wanted}'")
        if found:
            return found.popitem()
    raise InputError(
        f"has no variable '{wanted}'{did_you_mean(wanted, variables)}; it has {listing(variables)}"
    )


def named(variables: dict[str, Variable], wanted: str) -> Variable:
    """One variable, or `REAL,IMAG` joined."""
    if wanted not in variables and wanted.count(",") == 1:
        real, imag = (named(variables, part.strip()) for part in wanted.split(","))
        if real.shape != imag.shape or real.complex or imag.complex:
            raise InputError(f"{wanted} must be two real variables of one shape, not {real} and {imag}")
        return Paired(real, imag)
    return look_up(variables, wanted)[1]


def in_pairs(variable: Variable) -> bool:
    """Whether the last axis may hold real and imaginary parts."""
    return not variable.complex and len(variable.shape) > 2 and variable.shape[-1] == 2


def _filled(name: str, variable: Variable) -> Variable:
    if not variable.size:
        raise InputError(f"{name} is empty")
    return variable
