"""The simulator's parameters for the faults of a real receiver."""

from nfstream.model.receiver import Receiver
from nfstream.runtime.parameters import Parameters, param
from nfstream.units import Frequency


class ReceiverParams(Parameters):
    sample_rate: Frequency | None = param(
        None, gt=0, unit="Hz", help="Give time samples with repeating pilots; 1 MHz with any fault below"
    )
    dc_db: float | None = param(None, unit="dB", live=True, help="DC on every channel, over a user's power")
    signal_offset: Frequency | None = param(None, unit="Hz", help="Of the users, from the capture's centre")
    signal_bandwidth: Frequency | None = param(None, unit="Hz", help="Of the users' signal; by default all")
    neighbours: str | list[str] | list[list[Frequency]] | None = param(
        None, live=True, help="Other signals, each OFFSET,AZIMUTH,DB[,WIDTH]: '400k,290,20;-300k,100,20,50k'"
    )
    pilot_offset: float | None = param(None, unit="samples", live=True, help="The pilots are this late")
    clock_ppm: float | None = param(None, unit="ppm", help="The pilots' timing drifts this fast")
    carrier_offsets: float | str | list[Frequency] | None = param(
        None, unit="Hz", live=True, help="One for each user, as '3.9k,-2k', or one for all"
    )
    noise_spread_db: float | None = param(
        None, unit="dB", live=True, help="The channels' noise levels differ by this, either way"
    )
    noise_bandwidth: Frequency | None = param(
        None, unit="Hz", live=True, help="The noise is filtered to this"
    )
    sample_delays: str | list[float] | None = param(
        None, unit="samples", help="Of each channel, as '0,0,3,0'"
    )
    fft: int | None = param(None, help="The users send OFDM symbols of this size, `snapshots` a frame")
    cyclic_prefix: int | None = param(None, unit="samples", help="Before each OFDM symbol")

    def receiver(self) -> Receiver | None:
        """The faults that are asked for, or None for the ideal uplink."""
        given = self.model_dump(include=set(ReceiverParams.model_fields), exclude_none=True)
        return Receiver(**given) if given else None
