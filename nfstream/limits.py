"""Sizes beyond which input is refused, before memory is set aside for it."""

MAX_FRAME_BYTES = 256 * 2**20
MAX_ELEMENTS = 4096
MAX_SUBCARRIERS = 16_384
MAX_USERS = 64
MAX_PATHS = 256
MAX_GRID_POINTS = 20_000_000  # of a search
MAX_GRID_ENTRIES = 400_000_000  # those times its sub-arrays; in paper mode, times its elements
MAX_SCAN_SUMS = 50_000_000_000  # and those times its delays
MAX_BLOCKS = 256
MAX_HEADER_BYTES = 2**20  # of a frame, its meta included
MAX_ARRAYS = 64  # in a frame
MAX_REPLICAS = 64
MAX_PROCESSES = 512  # of a flow
MAX_QUEUE = 4096  # frames on a link
MAX_WINDOW_BYTES = 4 * 2**30  # the covariances in a sliding window
MAX_VARIABLES = 100_000  # in one recording, cells and fields counted
MAX_TRIALS = 1_000_000  # at each point of a sweep
MAX_QUEUE_BYTES = 32 * 2**20  # on a link, which yet always has room for two frames
