"""The other end of the tests, run by the Python that has GNU Radio: peer.py COMMAND JSON-OPTIONS.

Sample i of every stream is i + 0.5j. It prints `ready` once it runs, and stops when its input closes.
"""

import json
import sys
import time

import numpy as np
import pmt
from gnuradio import blocks, gr, zeromq


def counting(count, vlen):
    tags = [
        gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.intern("peer")))
        for offset, key, value in (
            (0, "rx_freq", pmt.from_double(3e9)),
            (3, "mixed", pmt.to_pmt({"a": (1, 2.0, "x"), "b": [True, None, 1j], "c": 2**40})),
            (700, "taps", pmt.init_c32vector(3, [1, 2j, 3])),
        )
    ]
    return blocks.vector_source_c((np.arange(count) + 0.5j).tolist(), False, vlen, tags)


def send(top, socket, address, vlen, tags, count, key=""):
    keyed = [key, False] if socket == "pub" else []
    sink = getattr(zeromq, f"{socket}_sink")(8, vlen, address, 100, tags, -1, *keyed)
    source = counting(count, vlen)
    source.set_repeat(socket == "pub")  # a subscriber joins late
    top.connect(source, blocks.throttle(8 * vlen, 400_000 / vlen), sink)
    top.start()
    print("ready", flush=True)
    sys.stdin.read()


def receive(top, socket, address, vlen, tags, count, key="", floats=False):
    keyed = [key] if socket == "sub" else []
    sink = (blocks.vector_sink_f if floats else blocks.vector_sink_c)(vlen)
    top.connect(
        getattr(zeromq, f"{socket}_source")(4 if floats else 8, vlen, address, 100, tags, -1, *keyed), sink
    )
    top.start()
    print("ready", flush=True)
    deadline = time.monotonic() + 60
    while len(sink.data()) < count and time.monotonic() < deadline:
        time.sleep(0.01)
    top.stop()
    top.wait()
    data = np.array(sink.data())
    found = [[tag.offset, str(tag.key), pmt.to_python(tag.value)] for tag in sink.tags()]
    print(json.dumps({"real": data.real.tolist(), "imag": data.imag.tolist(), "tags": found}), flush=True)


def files(top, vlen, count):
    sinks = []
    for name, size, detached in (("inline", vlen, False), ("detached", vlen, True), ("scalar", 1, False)):
        extras = pmt.make_dict()
        sinks.append(
            blocks.file_meta_sink(
                8 * size, f"{name}.dat", 1e6, 1, blocks.GR_FILE_FLOAT, True, 333, extras, detached
            )
        )
        top.connect(counting(count, size), sinks[-1])
    sinks.append(blocks.file_sink(8 * vlen, "plain.dat"))
    top.connect(counting(count, vlen), sinks[-1])
    top.run()
    for sink in sinks:
        sink.close()
    print("ready", flush=True)


graph = gr.top_block()
{"send": send, "receive": receive, "files": files}[sys.argv[1]](graph, **json.loads(sys.argv[2]))
graph.stop()
graph.wait()
