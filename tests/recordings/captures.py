"""One capture, and independent writers that save it as other tools would."""

import json
import struct
import tarfile

import h5py
import numpy as np
import scipy.io

from nfstream.recordings.options import ReadOptions
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.recordings.reading.recording import Recording

F, N, L, K = 3, 12, 20, 2
CARRIER = 3e9
WAVELENGTH = 299_792_458 / CARRIER
X = (np.arange(N) - (N - 1) / 2) * WAVELENGTH / 2
RANGES, AZIMUTHS = np.array([1.5, 2.5]), np.array([60.0, 110.0])


def steering(range_m, azimuth_deg, positions=X, wavelength=WAVELENGTH):
    """From plain distances. `positions` are x, or x + jy."""
    source = np.multiply(range_m, np.exp(1j * np.radians(azimuth_deg)))
    return np.exp(-2j * np.pi * np.abs(np.subtract.outer(positions, source)) / wavelength)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


_rng = np.random.default_rng(4)
S = np.exp(0.5j * np.pi * (_rng.integers(4, size=(L, K)) + 0.5))
H = 0.3 * steering(RANGES, AZIMUTHS)
CODES = np.round(128 * (H @ S.T + 0.03 * gaussian(_rng, F, N, L)))  # whole numbers that fit 8 bits
Y = CODES / 128
STREAM = Y.transpose(0, 2, 1).reshape(F * L, N)


def read(path, **options):
    """A Recording, with keys of the [array] table and reading options mixed."""
    array = {key: options.pop(key) for key in list(options) if key in ArrayConfig.model_fields}
    return Recording(path, ReadOptions(**options), ArrayConfig(**array))


def stack(recording, key="Y"):
    return np.array([recording.frame(index).arrays[key] for index in range(recording.frames)])


def encode(stream, datatype):
    """Interleaved I and Q, with integers at full scale."""
    component, _, order = datatype[1:].partition("_")
    bits, pairs = int(component[1:]), np.stack([stream.real, stream.imag], axis=-1)
    if component[0] != "f":
        pairs = pairs * 2.0 ** (bits - 1) + (2 ** (bits - 1) if component[0] == "u" else 0)
    return pairs.astype(f"{'>' if order == 'be' else '<'}{component[0]}{bits // 8}").tobytes()


def write(path, data):
    path.write_bytes(data)
    return path


def npy(path, array):
    np.save(path, array)
    return path


def npz(path, packed=False, **arrays):
    (np.savez_compressed if packed else np.savez)(path, **arrays)
    return path


def mat(path, packed=False, **arrays):
    scipy.io.savemat(path, arrays, do_compression=packed)
    return path


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, value in arrays.items():
            file.create_dataset(name, data=value, compression="gzip" if np.ndim(value) else None)
    return path


def mat73(path, **arrays):
    """MATLAB's layout: a 512-byte banner, reversed axes, and complex numbers as a compound."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            value = np.atleast_2d(value).T
            if np.iscomplexobj(value):
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def sigmf(path, data, datatype="cf32_le", channels=N, captures=({},), **about):
    about = {key.replace("_", ":", 1): value for key, value in about.items()}
    meta = {
        "global": {
            "core:datatype": datatype,
            "core:version": "1.2.5",
            "core:num_channels": channels,
            **about,
        },
        "captures": [{"core:sample_start": 0, "core:frequency": CARRIER, **capture} for capture in captures],
        "annotations": [],
    }
    path.with_suffix(".sigmf-data").write_bytes(data)
    return write(path.with_suffix(".sigmf-meta"), json.dumps(meta).encode())


def collection(folder, pairs=False, captures=lambda channel: ({},), stream=STREAM, **fields):
    names = [f"ch{channel}" for channel in range(N)]
    for channel, name in enumerate(names):
        sigmf(folder / name, encode(stream[:, channel], "cf32"), channels=1, captures=captures(channel))
    streams = [[name, "0"] if pairs else {"name": name, "hash": "0"} for name in names]
    text = json.dumps({"collection": {"core:version": "1.2.5", "core:streams": streams, **fields}})
    return write(folder / "all.sigmf-collection", text.encode())


def archive(folder):
    """All the SigMF files in the folder, each recording in a folder of its own."""
    with tarfile.open(folder / "packed.sigmf", "w") as tar:
        for file in sorted(folder.glob("*.sigmf-*")):
            tar.add(file, file.name if "collection" in file.suffix else f"{file.stem}/{file.name}")
            file.unlink()
    return folder / "packed.sigmf"


def channel_files(folder):
    for channel in range(N):
        write(folder / f"ch{channel}.cf32", encode(STREAM[:, channel], "cf32"))
    return folder


def kraken_frame(matrix, number, kind=0, synced=1, noise=0, overdrive=0, bits=32):
    header = bytearray(1024)
    fields = {
        0: 0x2BF7B95A, 4: kind, 28: len(matrix), 40: int(CARRIER), 64: matrix.shape[1], 84: number, 100: bits,
        104: overdrive, 236: synced, 240: synced, 244: 6, 248: noise, 1020: 7,
    }  # fmt: skip
    for offset, value in fields.items():
        struct.pack_into("<I", header, offset, value)
    return bytes(header) + encode(matrix, "cf32" if bits == 32 else "cu8")


def _pmt(value):
    if isinstance(value, dict):
        return b"".join(b"\x09\x07" + _pmt(key) + _pmt(item) for key, item in value.items()) + b"\x06"
    if isinstance(value, str):
        return struct.pack(">BH", 2, len(value)) + value.encode()
    return value


def meta_segment(stream, seconds=0, claimed=None, size=8 * N, is_complex=True):
    """A File Meta Sink segment at 10 samples a second. tests/gnuradio reads the real sink's files."""
    data = encode(stream, "cf32")
    extras = _pmt({"rx_freq": struct.pack(">Bd", 4, CARRIER)})
    header = {
        "version": struct.pack(">Bi", 3, 0),
        "rx_rate": struct.pack(">Bd", 4, 10),
        "rx_time": struct.pack(">BIBQBd", 12, 2, 11, seconds, 4, 0),
        "size": struct.pack(">Bi", 3, size),
        "type": struct.pack(">Bi", 3, 5),
        "cplx": b"\x00" if is_complex else b"\x01",
        "strt": struct.pack(">BQ", 11, 149 + len(extras)),
        "bytes": struct.pack(">BQ", 11, len(data) if claimed is None else claimed),
    }
    return _pmt(header) + extras + data


def _raw(datatype):
    return lambda folder: write(folder / f"a.{datatype}", encode(STREAM, datatype))


def _sigmf(datatype):
    return lambda folder: sigmf(folder / "a", encode(STREAM, datatype), datatype)


SIGMF_TYPES = ["ci8", "cu8"] + [
    f"c{kind}_{order}" for kind in ("f32", "f64", "i16", "i32", "u16", "u32") for order in ("le", "be")
]
SAVED = {
    "npy": lambda folder: npy(folder / "a.npy", Y),
    "npy big-endian fortran": lambda folder: npy(folder / "a.npy", np.asfortranarray(Y.astype(">c8"))),
    "npy stream": lambda folder: npy(folder / "a.npy", STREAM.T.copy()),
    "npy one row": lambda folder: npy(folder / "a.npy", STREAM.ravel()),
    "npy i and q last": lambda folder: npy(folder / "a.npy", np.stack([Y.real, Y.imag], axis=-1)),
    "npz": lambda folder: npz(folder / "a.npz", Y=Y),
    "npz packed": lambda folder: npz(folder / "a.npz", True, rx=Y.transpose(1, 2, 0).copy(), t=np.arange(9)),
    "npz parts": lambda folder: npz(folder / "a.npz", x_re=Y.real, x_im=Y.imag),
    "mat v5": lambda folder: mat(folder / "a.mat", rx=Y.transpose(1, 2, 0), note="text"),
    "mat v7": lambda folder: mat(folder / "a.mat", True, run={"deep": {"iq": Y}, "fs": 1e6}),
    "mat v7.3": lambda folder: mat73(folder / "a.mat", **{"run/iq": Y.transpose(1, 2, 0)}),
    "hdf5": lambda folder: hdf5(folder / "a.h5", **{"a/b/data": Y.transpose(0, 2, 1)}),
    "hdf5 parts": lambda folder: hdf5(folder / "a.h5", **{"rx/real": STREAM.real, "rx/imag": STREAM.imag}),
    **{f"raw {datatype}": _raw(datatype) for datatype in ("cf32", "cf64", "ci16", "ci8", "cu8")},
    "one file a channel": channel_files,
    "one file a channel by pattern": lambda folder: channel_files(folder) / "ch*.cf32",
    **{f"sigmf {datatype}": _sigmf(datatype) for datatype in SIGMF_TYPES},
    "sigmf collection": collection,
    "sigmf collection of pairs": lambda folder: collection(folder, pairs=True),
    "sigmf archive": lambda folder: _sigmf("cf32_le")(folder) and archive(folder),
    "sigmf archived collection": lambda folder: collection(folder) and archive(folder),
    "file meta sink": lambda folder: write(
        folder / "a.dat", meta_segment(STREAM[:30]) + meta_segment(STREAM[30:], 3)
    ),
    "kraken": lambda folder: write(folder / "a.iqf", b"".join(map(kraken_frame, Y, range(F)))),
}
