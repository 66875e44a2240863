"""Vector source, a Python covariance block and a null sink in GNU Radio. Prints the seconds a frame.

The block does what nfstream's does: Y Y^H / L of 38 x 80 complex64 frames, in double precision.
"""

import time

import numpy as np
from gnuradio import blocks, gr

ELEMENTS, SNAPSHOTS = 38, 80


class Covariance(gr.decim_block):
    def __init__(self) -> None:
        ports = [(np.complex64, ELEMENTS)], [(np.complex128, ELEMENTS**2)]
        gr.decim_block.__init__(self, "covariance", *ports, SNAPSHOTS)
        self.frames = 0

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        count = len(output_items[0])
        X = input_items[0][: count * SNAPSHOTS].reshape(count, SNAPSHOTS, ELEMENTS).astype(np.complex128)
        R = output_items[0].reshape(count, ELEMENTS, ELEMENTS)
        np.matmul(X.transpose(0, 2, 1), X.conj(), out=R)
        R *= 1 / SNAPSHOTS
        self.frames += count
        return count


samples = np.random.default_rng(0).standard_normal(2 * ELEMENTS * SNAPSHOTS).view(complex)
graph, covariance = gr.top_block(), Covariance()
graph.connect(blocks.vector_source_c(samples, True, ELEMENTS), covariance, blocks.null_sink(16 * ELEMENTS**2))
graph.start()
time.sleep(0.2)
before, began = covariance.frames, time.perf_counter()
time.sleep(0.8)
print((time.perf_counter() - began) / (covariance.frames - before))
graph.stop()
graph.wait()
