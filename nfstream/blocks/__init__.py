"""The block types that ship with nfstream, each imported only when a flow uses it."""

BLOCK_TYPES = {
    "simulator": "nfstream.blocks.simulator:Simulator",
    "replay": "nfstream.blocks.replay:Replay",
    "gnuradio-source": "nfstream.blocks.gnuradio:GnuRadioSource",
    "tuner": "nfstream.blocks.tuner:Tuner",
    "sync": "nfstream.blocks.sync:Sync",
    "subcarriers": "nfstream.blocks.subcarriers:Subcarriers",
    "covariance": "nfstream.blocks.covariance:Covariance",
    "ls": "nfstream.blocks.estimators:LeastSquaresBlock",
    "pr-ml": "nfstream.blocks.estimators:PRMLBlock",
    "pr-cf": "nfstream.blocks.estimators:PRCFBlock",
    "music": "nfstream.blocks.estimators:MUSICBlock",
    "tracker": "nfstream.blocks.tracker:Tracker",
    "monitor": "nfstream.blocks.monitor:Monitor",
    "writer": "nfstream.blocks.writer:Writer",
    "recorder": "nfstream.blocks.recorder:Recorder",
    "gnuradio-sink": "nfstream.blocks.gnuradio:GnuRadioSink",
    "head": "nfstream.blocks.utility:Head",
    "null": "nfstream.blocks.utility:Null",
}
