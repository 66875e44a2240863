"""A frequency-translating FIR filter for each of 5 channels in GNU Radio. Prints the seconds a snapshot.

Arguments: the sample rate, the frequency, the decimation, the transition's width and the rejection in dB.
The channels come from vector sources, already apart, and the filters are GNU Radio's own Kaiser design.
"""

import sys
import time

import numpy as np
from gnuradio import blocks, gr
from gnuradio.fft import window
from gnuradio.filter import firdes, freq_xlating_fir_filter_ccf

CHANNELS = 5

rate, tune, decimation, transition, rejection_db = map(float, sys.argv[1:])
beta = 0.1102 * (rejection_db - 8.7)
count = (rejection_db - 7.95) / (2.285 * 2 * np.pi * transition / rate)
# firdes takes its length from the attenuation that it is given, so give it the one that makes Kaiser's.
taps = firdes.low_pass_2(
    1, rate, rate / decimation / 2, transition, 22 * count * transition / rate, window.WIN_KAISER, beta
)
graph, filters = gr.top_block(), []
for channel in range(CHANNELS):
    samples = np.random.default_rng(channel).standard_normal(96_000).view(complex)
    filters.append(freq_xlating_fir_filter_ccf(int(decimation), taps, tune, rate))
    graph.connect(blocks.vector_source_c(samples, True), filters[-1], blocks.null_sink(8))
graph.start()
time.sleep(0.2)
before, began = sum(each.nitems_read(0) for each in filters), time.perf_counter()
time.sleep(0.8)
print((time.perf_counter() - began) * CHANNELS / (sum(each.nitems_read(0) for each in filters) - before))
graph.stop()
graph.wait()
