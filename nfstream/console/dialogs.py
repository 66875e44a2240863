"""The list of keys, and the dialog that changes a live parameter."""

from collections.abc import Awaitable, Callable
from typing import Any

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Vertical
from textual.screen import ModalScreen
from textual.widgets import Input, OptionList, Static

from nfstream.console.canvas import BAD, MUTED, fit, plain
from nfstream.errors import InputError
from nfstream.runtime.control.client import FlowGone
from nfstream.runtime.flowfiles.document import parse_value


class Help(ModalScreen[None]):
    BINDINGS = [Binding("escape,question_mark,enter,space", "dismiss"), Binding("q", "app.quit")]

    def __init__(self, owner: bool) -> None:
        super().__init__()
        self.owner = owner

    def compose(self) -> ComposeResult:
        keys = {
            "1 to 6, ← →": "choose a view",
            "space, p": "pause or resume the sources",
            "n": "step: let one frame through, and pause",
            "r": "resume",
            "s": "set a live parameter",
            "e": "next estimator, for the map and the spectrum",
            "g": "plot the gap to the CRB, or the NMSE again",
            "d": "the spectrum by range, or by delay again",
            "↑ ↓ PgUp PgDn": "scroll the tables, or the log in its view",
            "?": "this list; Esc closes it",
            "q": "end the flow now" if self.owner else "detach; the flow goes on",
            "Ctrl-C": "drain the flow, then end" if self.owner else "detach",
        }
        text = Text()
        for key, meaning in keys.items():
            text.append(f"{key:15}", "bold").append(meaning + "\n")
        text.append(
            "\nAn aligned estimate is blind, and is scored after the best complex factor. Its bound is "
            "PR-CRBu; with pilots it is PR-CRBp. A gap below 0 is no fault: the bounds are for unbiased "
            "estimators. Azimuth runs from +x towards +y; range is from the array's centre.",
            MUTED,
        )
        box = Static(text, classes="dialog")
        box.border_title = "Keys"
        yield box


class Setter(ModalScreen[None]):
    """`live` holds the block, key, present value and description of each parameter."""

    BINDINGS = [
        Binding("escape", "dismiss"),
        Binding("up", "move(-1)", priority=True),
        Binding("down", "move(1)", priority=True),
    ]
    AUTO_FOCUS = "Input"

    def __init__(
        self,
        live: list[tuple[str, str, Any, dict[str, Any]]],
        apply: Callable[[str, str, Any], Awaitable[None]],
    ) -> None:
        super().__init__()
        self.live, self.apply = live, apply

    def compose(self) -> ComposeResult:
        lines = [
            Text.assemble(
                (fit(f"{block}.{key}", 36).ljust(38), "bold"),
                fit(f"{'none' if value is None else value} {about['unit'] * (value is not None)}", 28),
            )
            for block, key, value, about in self.live
        ]
        with Vertical(classes="dialog") as box:
            box.border_title = "Set a live parameter"
            box.border_subtitle = "↑ ↓ choose, type a value, Enter applies, Esc closes"
            options = OptionList(*lines, compact=True)
            options.can_focus = False
            yield options
            yield Input(compact=True, max_length=200)
            yield Static(id="about")

    def on_mount(self) -> None:
        snr = [index for index, (_, key, *_) in enumerate(self.live) if key == "snr_db"]
        self.query_one(OptionList).highlighted = snr[0] if snr else 0

    def action_move(self, by: int) -> None:
        options = self.query_one(OptionList)
        options.highlighted = ((options.highlighted or 0) + by) % len(self.live)

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        block, key, _, about = self.live[event.option_index]
        self.query_one(Input).placeholder = plain(f"new value for {block}.{key}")
        self.query_one("#about", Static).update(Text(plain(f"{about['help']} ({about['type']})"), MUTED))

    async def on_input_submitted(self, event: Input.Submitted) -> None:
        block, key, *_ = self.live[self.query_one(OptionList).highlighted or 0]
        try:
            if not event.value.strip():
                raise InputError("type a value first")
            await self.apply(block, key, parse_value(event.value))
        except (InputError, FlowGone) as error:
            self.query_one("#about", Static).update(
                Text(plain(f"Not changed: {error}".replace("\n", "; ")), BAD)
            )
            event.input.select_all()
        else:
            self.dismiss()
