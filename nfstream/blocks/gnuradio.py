"""Live links to GNU Radio."""

import math
import re
import time
from collections.abc import Collection, Sequence
from typing import Any, Literal

import numpy as np

from nfstream.blocks.geometry import described
from nfstream.errors import InputError
from nfstream.gnuradio import messages
from nfstream.gnuradio.reframer import Reframer
from nfstream.gnuradio.sockets import Receiver, Sender
from nfstream.limits import MAX_USERS
from nfstream.model.array import SPEED_OF_LIGHT
from nfstream.recordings.reading.axes import arrange
from nfstream.recordings.reading.corrections import Stated, resolve
from nfstream.recordings.storage.variables import check_size
from nfstream.recordings.tables.side_files import read_pilots
from nfstream.runtime.block import Block, EndOfStream, Input, Source, Table
from nfstream.runtime.frame import Frame, Stream
from nfstream.runtime.parameters import InputFile, Parameters, PlainAddress, param
from nfstream.units import Frequency

SEQ_TAG = "nfstream_seq"
_LONGEST_GAP = 10**6  # frames; a larger jump is a new stream, and leaves no gap in the numbers


def _check_link(params: Any, keyed: str) -> None:
    port = re.fullmatch(r"tcp://[^/\s]+:(\d{1,5})", params.address)
    faults = []
    if not (0 < int(port[1]) < 65536 if port else re.fullmatch(r"ipc://.+", params.address)):
        faults.append(f"address = '{params.address}': expected tcp://HOST:PORT or ipc://PATH")
    if params.key and params.socket != keyed:
        faults.append(f'key: only socket = "{keyed}" has one')
    if faults:
        raise InputError(*faults)


class GnuRadioSource(Source):
    """Reads complex vectors from a GNU Radio ZMQ sink, and cuts them into frames.

    With `pass_tags` on in GNU Radio, gaps are counted, leave gaps in the frame numbers, and do not put the
    frames out of step with the pilots. A restart loses what the block held and what was on its way.
    """

    outputs = ("snapshots",)
    live = True

    class Params(Parameters):
        address: PlainAddress = param("tcp://127.0.0.1:5555", help="The address of the ZMQ sink")
        socket: Literal["pull", "sub", "req"] = param("pull", help="For a PUSH, a PUB or a REP sink")
        key: str = param("", help="The PUB sink's filter key")
        listen: bool = param(False, help="Bind the address, for a sink that is set to connect")
        vlen: int | None = param(None, ge=1, help="The sink's vector length: the element count, or 1")
        frame_length: int | None = param(
            None, ge=1, help="Snapshots in a frame; by default the pilots' length"
        )
        offset: int = param(0, ge=0, help="Snapshots in the stream before the first pilot")
        pilots: InputFile | None = param(None, help="A file of pilots, the same for every frame")
        sample_rate: Frequency | None = param(
            None, gt=0, unit="Hz", help="For a tuner, for subcarriers, and for the frames' times"
        )
        idle_s: float | None = param(
            None, gt=0, unit="s", help="End the stream after this much silence, once it has begun"
        )

    def check(self) -> Sequence[Stream]:
        params = self.params
        _check_link(params, "sub")
        self.corrections = resolve(self.array_table, Stated())
        if params.vlen and params.vlen != 1 and params.vlen % self.corrections.channels:
            raise InputError(
                f"vlen = {params.vlen}: expected 1, or a multiple of the {self.corrections.channels} elements"
            )
        self.pilots = self._read_pilots() if params.pilots else None
        self.length = params.frame_length if self.pilots is None else len(self.pilots)
        if not self.length:
            raise InputError("a stream has no frames of its own: give frame_length or pilots")
        check_size(8 * self.length * self.corrections.channels, f"a frame of {self.length:,} snapshots")
        array, users = self.corrections.array, None if self.pilots is None else self.pilots.shape[1]
        if array.wideband:
            raise InputError("a stream is time samples: in place of frequencies, use a subcarriers block")
        extra = {"sample_rate_hz": params.sample_rate} if params.sample_rate else {}
        self._arrays, self._meta = described(array)
        self._meta |= extra
        if array.wave_speed_m_s != SPEED_OF_LIGHT:
            self._meta["wave_speed_m_s"] = array.wave_speed_m_s
        if self.pilots is not None:
            self._arrays["S"] = self.pilots
        return [
            Stream("snapshots", array.elements, self.length, users, self.pilots is not None, array, extra)
        ]

    def _read_pilots(self) -> np.ndarray:
        variable = read_pilots(self.params.pilots)
        length = self.params.frame_length or max(variable.shape, default=1)
        view = arrange(variable, (1, length, None))
        if view is None or view.shape[2] > min(length, MAX_USERS):
            raise InputError(
                f"{self.params.pilots}: the pilots ({variable}) do not fit frames of {length} snapshots"
            )
        return self.corrections.signed(view[0].astype(complex))

    def address(self) -> str:
        return self.params.address

    def start(self) -> None:
        params, channels = self.params, self.corrections.channels
        self.reframer = Reframer(channels, self.length, params.offset, params.vlen or channels)
        self.receiver = Receiver(params.socket, params.address, params.listen, params.key)
        self.refused = 0
        self.tagged: bool | None = None
        self._number: int | None = None  # in the sender's stream, of the last frame given
        self._base = 0  # added to places in a stream that began again, so that they rise, after a gap
        self._ends_at = math.inf
        for note in self.corrections.notes:
            self.log.info("%s", note)

    def wait(self, timeout: float) -> bool:
        deadline = time.monotonic() + timeout
        while not self.reframer.ready:
            message = self.receiver.receive(max(deadline - time.monotonic(), 0))
            if message is not None:
                self._ends_at = time.monotonic() + (self.params.idle_s or math.inf)
                self._add(message)
            elif time.monotonic() > self._ends_at:
                return True
            if time.monotonic() >= deadline:
                break
        return self.reframer.ready

    def _add(self, message: bytes) -> None:
        gaps = self.reframer.gaps
        try:
            index, samples = messages.split(message)
            self.reframer.add(index, samples)
        except InputError as error:
            self.refused += 1
            if math.log10(self.refused).is_integer():
                self.log.warning("refused a message (%d so far): %s", self.refused, error)
            return
        if self.tagged is None and index is None and (self.params.socket == "sub" or self.restarted):
            self.log.warning("the stream has no tags, so gaps and a late start go unseen: turn pass_tags on")
        self.tagged = index is not None
        if self.reframer.gaps > gaps and math.log10(self.reframer.gaps).is_integer():
            self.log.warning("a gap in the stream (%d so far)", self.reframer.gaps)

    def produce(self, seq: int) -> Frame:
        if not self.reframer.ready:
            raise EndOfStream
        number, Y = self.reframer.take()
        missed = 0 if self._number is None else number - self._number - 1
        if missed < 0 or (self._number is None and self.restarted and not self.tagged):
            self._base = max(self._base - missed * self.length, (seq - number) * self.length) + self.length
        self._number = number
        arrays = {"Y": np.ascontiguousarray(self.corrections.elements(Y))} | self._arrays
        meta = self._meta | {"first_sample": self._base + number * self.length}
        if self.params.sample_rate:
            meta["time_s"] = meta["first_sample"] / self.params.sample_rate
        return Frame("snapshots", seq + missed * (0 < missed <= _LONGEST_GAP), arrays, meta)

    def state(self) -> list[int]:
        return [self.reframer.gaps, self.reframer.lost_snapshots, self.refused]

    def restore(self, state: list[int]) -> None:
        self.reframer.gaps, self.reframer.lost_snapshots, self.refused = state

    def stop(self) -> None:
        self.receiver.close()

    def summary(self) -> dict[str, Any]:
        reframer = self.reframer
        return {
            "tags": self.tagged,
            "gaps": reframer.gaps,
            "lost_snapshots": reframer.lost_snapshots,
            "refused_messages": self.refused,
            "tail_snapshots": reframer.tail,
        }

    def telemetry(self, topics: Collection[str]) -> dict[str, Any]:
        return {"gnuradio": self.summary()}

    def table(self) -> Table:
        reframer = self.reframer
        facts = {
            None: f"no samples came from {self.params.address}",
            False: "the stream had no tags, so gaps could not be counted",
            True: f"gaps: {reframer.gaps:,}; snapshots lost in them: {reframer.lost_snapshots:,}",
        }[self.tagged]
        facts += f"; messages refused: {self.refused:,}" * bool(self.refused)
        facts += f"; a short tail of {reframer.tail:,} snapshots is left out" * bool(reframer.tail)
        return Table(notes=[f"{self.name}: {facts}"])


class GnuRadioSink(Block):
    """Feeds a GNU Radio ZMQ source with complex vectors of one value an element.

    Each vector is a snapshot, a user's estimated channel or a row of a covariance. With send = "positions"
    it is instead two floats, the range and azimuth of a user's strongest path. Subcarriers follow one
    another, and a frame with no user gives NaN. After a restart, the last few frames may be sent again.
    """

    inputs = {"data": Input("snapshots", "estimates", "covariance")}

    class Params(Parameters):
        address: PlainAddress = param("tcp://127.0.0.1:5556", help="The address that the ZMQ source is given")
        socket: Literal["push", "pub", "rep"] = param("push", help="For a PULL, a SUB or a REQ source")
        key: str = param("", help="The SUB source's filter key")
        listen: bool = param(True, help="Bind the address; false connects to a source that is set to bind")
        tags: bool = param(False, help=f"Must equal the source's pass_tags. Each frame gets a tag {SEQ_TAG}")
        send: Literal["vectors", "positions"] = param("vectors", help="Positions need estimates")
        wait_s: float = param(
            10.0,
            ge=0,
            le=50,
            unit="s",
            help="Wait this long for a reader, then drop frames until one is back",
        )

    def check(self) -> Sequence[Stream]:
        _check_link(self.params, "pub")
        if (
            self.params.send == "positions"
            and self.streams["data"]
            and self.streams["data"].kind != "estimates"
        ):
            raise InputError('send = "positions" needs an estimator as its input')
        return []

    def start(self) -> None:
        params = self.params
        self.sender = Sender(params.socket, params.address, params.listen, params.key)
        self.items = self.sent = self.dropped = 0
        self._heard = True

    def _vectors(self, data: Frame) -> np.ndarray:
        if self.params.send == "positions":
            strongest = np.full((max(len(data["range_m"]), 1), 2), np.nan, "<f4")
            if data["range_m"].size:
                strongest[:, 0], strongest[:, 1] = data["range_m"][:, 0], data["azimuth_deg"][:, 0]
            return strongest
        rows = (
            data["R"] if data.kind == "covariance" else data["Y" if data.kind == "snapshots" else "H_hat"].mT
        )
        return rows.astype("<c8").reshape(-1, rows.shape[-1])

    def process(self, data: Frame) -> None:
        vectors = self._vectors(data)

        def header(first: int) -> bytes:
            return (
                messages.header(self.items + first, None if first else (SEQ_TAG, data.seq))
                if self.params.tags
                else b""
            )

        heard = self.sender.send(
            vectors.tobytes(), vectors.shape[1] * vectors.itemsize, header, self.params.wait_s * self._heard
        )
        if self._heard and not heard:
            self.log.warning("nothing reads %s: dropping frames from %d on", self.params.address, data.seq)
        self._heard = heard
        self.items, self.sent, self.dropped = (
            self.items + len(vectors),
            self.sent + heard,
            self.dropped + (not heard),
        )

    def state(self) -> list[int]:
        return [self.items, self.sent, self.dropped]

    def restore(self, state: list[int]) -> None:
        self.items, self.sent, self.dropped = state

    def stop(self) -> None:
        self.sender.close()

    def summary(self) -> dict[str, Any]:
        return {"sent": self.sent, "dropped": self.dropped}

    def table(self) -> Table:
        return Table(
            notes=[f"{self.name}: frames sent: {self.sent:,}; dropped with no reader: {self.dropped:,}"]
        )
