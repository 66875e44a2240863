"""Writes File Meta Sink files into the current folder. It runs under the Python that has GNU Radio."""

import os

import numpy as np
import pmt
from gnuradio import blocks, gr

EPOCH = 1_700_000_000


def tag(offset, key, value):
    return gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value, "srcid": pmt.PMT_F})


def save(name, source, size, relative=1.0, kind=blocks.GR_FILE_FLOAT, segment=1000, detached=False):
    paired = kind == blocks.GR_FILE_FLOAT
    sink = blocks.file_meta_sink(
        size, f"{name}.dat", 1e6, relative, kind, paired, segment, pmt.make_dict(), detached
    )
    graph = gr.top_block()
    graph.connect(source, sink)
    graph.run()
    sink.close()


def record(
    name, kept=((0, 3200),), timed=(), *, rate=1e6, start=EPOCH + 0.25, keys=("rx_rate",), others=(),
    channels=range(4), interleaved=False, **sink,
):  # fmt: skip
    """`kept` are the stretches of the radio's samples that arrive, and `timed` the samples with tags."""
    numbers = np.concatenate([np.arange(*stretch) for stretch in kept])
    step = len(channels) if interleaved else 1
    tags = [tag(step * row, "burst", pmt.PMT_T) for row in others]
    for number in timed:
        offset = step * int(np.searchsorted(numbers, number))
        time = pmt.make_tuple(pmt.from_uint64(int(start)), pmt.from_double(start % 1 + number / rate))
        tags += [tag(offset, "rx_time", time), *(tag(offset, key, pmt.from_double(1e6)) for key in keys)]
    data = numbers[:, None] + 1j * np.array(channels)
    width = len(channels) // step
    save(name, blocks.vector_source_c(data.ravel().tolist(), False, width, tags), 8 * width, **sink)


GAP = ((0, 1500), (1537, 3200)), (0, 1537)
record("plain")
record("relative", relative=0.1)
record("relative_two_segments", [(0, 1500)], relative=0.1)
record("relative_odd", relative=0.3217)
record("relative_timed", timed=[0], keys=(), rate=1e5, relative=0.1)
record("relative_timed_gap", *GAP, keys=(), rate=1e5, relative=0.1)
record("relative_tagged_gap", *GAP, rate=1e5, relative=0.1)
record("decimated_unsaid", timed=[0, 1300, 1700], rate=1e5)
record("gap", *GAP)
record("gap_detached", *GAP, detached=True)
record("gap_at_a_boundary", [(0, 1000), (2000, 2500)], [0, 2000], keys=("rx_rate", "rx_freq"))
record("round_gap", [(0, 2000), (4000, 4500)], [0, 4000], segment=10**6)
record("gap_from_time_zero", *GAP, start=0)
record("gap_after_other_tags", *GAP, others=[300, 1400, 2800])
record("equal_gaps", [(0, 500), (537, 1037), (1074, 1574), (1611, 1800)], [0, 537, 1074, 1611])
record("bursts", [(n, n + 500) for n in range(0, 20_000, 5000)], range(0, 20_000, 5000))
record("placeholder", timed=[1500])
record("placeholder_young_clock", timed=[1500], start=0.001, keys=("rx_rate", "rx_freq"))
record("placeholder_then_gap", GAP[0], [700, 1537])
record("interleaved", timed=[0], interleaved=True)
record("interleaved_retimed", timed=[0, 1510], interleaved=True)
record("interleaved_gap", *GAP, interleaved=True)
record("interleaved_long_gap", [(0, 1510), (90_001, 91_000)], [0, 90_001], interleaved=True)
record("interleaved_relative", interleaved=True, relative=4)
record("interleaved_relative_gap", *GAP, interleaved=True, relative=4)

os.mkdir("late")
os.mkdir("apart")
for channel in range(4):
    kept, timed = [([(0, 3000)], [0]), ([(0, 1500), (1537, 3037)], [0, 1537]), ([(5, 3005)], [5])][
        min(channel, 2)
    ]
    record(f"late/ch{channel}", kept, timed, channels=[channel])
    record(f"apart/ch{channel}", timed=[0], start=EPOCH + channel, channels=[channel])

shorts = (np.arange(100)[:, None] + 1j * np.arange(4)).view(float).astype(int).ravel().tolist()
for name, width in (("short_vectors", 8), ("shorts", 1)):
    save(name, blocks.vector_source_s(shorts, False, width), 2 * width, kind=blocks.GR_FILE_SHORT)
