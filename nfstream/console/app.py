"""The Textual application: it polls a flow, draws the panels, and passes on commands."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from rich.text import Text
from textual.app import App, ComposeResult
from textual.binding import Binding
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from nfstream.console import bars
from nfstream.console.canvas import BAD, GOOD, Canvas, Span, fit
from nfstream.console.dialogs import Help, Setter
from nfstream.console.layout import PANELS, VIEWS, arrange, topics
from nfstream.console.scene import Scene
from nfstream.errors import InputError
from nfstream.runtime.control.client import Client, FlowGone

Result = TypeVar("Result")

_POLL_S = 0.33
_MESSAGE_S = 5.0


class Panel(Widget):
    """Shows a canvas, and repaints only the lines that changed, which keeps a slow link quiet."""

    ALLOW_SELECT = False

    def __init__(self, name: str, framed: bool = True) -> None:
        super().__init__(id=name, classes="framed" * framed)
        self.canvas = Canvas(0, 0)
        self._lines: list[Any] = []
        self._place: Region | None = None
        self._title = ""

    def place(self, region: Region | None) -> None:
        self.display = region is not None
        if region and region != self._place:
            self.styles.offset, self.styles.width, self.styles.height = region.offset, *region.size
        self._place = region

    def show(self, canvas: Canvas, title: str = "") -> None:
        lines = canvas.segments()
        if title != self._title:
            self._title, self.border_title = title, Text(title)  # type: ignore[assignment]
        changed = [row for row, line in enumerate(lines) if self._lines[row : row + 1] != [line]]
        self.canvas, self._lines = canvas, lines
        if changed:
            self.refresh(*(Region(0, row, canvas.width, 1) for row in changed))

    def render_line(self, y: int) -> Strip:
        line = Strip(self._lines[y] if y < len(self._lines) else [])
        return line.adjust_cell_length(self.size.width).apply_style(self.rich_style)


class Console(App[bool]):
    """Its result says whether the flow ended. The `owner` of a flow ends it on leaving."""

    CSS = """
    Screen { background: #0f141a; color: #e6edf3; overflow: hidden; }
    Panel { position: absolute; }
    .framed { border: round #3b4754; border-title-color: #e6edf3; border-title-style: bold; }
    ModalScreen { align: center middle; background: #0f141a 50%; }
    .dialog {
        width: 76; max-width: 100%; height: auto; max-height: 100%; padding: 0 1;
        border: round #56b4e9; border-title-style: bold; background: #161d26;
    }
    OptionList { max-height: 14; background: #161d26; }
    OptionList > .option-list--option-highlighted { text-style: reverse; }
    Input { margin-top: 1; }
    #about { height: 3; }
    """
    ENABLE_COMMAND_PALETTE = False
    BINDINGS = [
        *(Binding(str(number + 1), f"view({number})") for number in range(len(VIEWS))),
        Binding("right,tab", "turn(1)"),
        Binding("left,shift+tab", "turn(-1)"),
        Binding("down", "scroll(1)"),
        Binding("up", "scroll(-1)"),
        Binding("pagedown", "scroll(10)"),
        Binding("pageup", "scroll(-10)"),
        Binding("space,p", "toggle_pause"),
        Binding("n", "command('step')"),
        Binding("r", "command('resume')"),
        Binding("s", "set"),
        Binding("e", "estimator"),
        Binding("g", "gaps"),
        Binding("d", "delays"),
        Binding("question_mark", "help"),
        Binding("q", "quit"),
        Binding("ctrl+c", "interrupt", priority=True),
    ]

    def __init__(self, client: Client, owner: bool) -> None:
        super().__init__()
        self.client, self.owner = client, owner
        self.scene = Scene()
        self.view = VIEWS[0]
        self.panels = {name: Panel(name) for name in PANELS}
        self.top, self.bottom = Panel("top", framed=False), Panel("bottom", framed=False)
        self.thread = ThreadPoolExecutor(
            1
        )  # the client's: a flow that is slow to answer must not hold up keys
        self._message: Span | None = None
        self._message_until = 0.0
        self._draining = False
        self.title = "nfstream"

    def compose(self) -> ComposeResult:
        yield from (self.top, *self.panels.values(), self.bottom)

    def on_mount(self) -> None:
        self.draw()
        self.run_worker(self._follow())

    def on_resize(self) -> None:
        self.call_later(self.draw)

    async def _ask(self, request: Callable[..., Result], *arguments: Any) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self.thread, request, *arguments)

    async def _follow(self) -> None:
        """The next request waits for the last picture, so a console that stalls queues up nothing."""
        while True:
            await self.poll()
            await asyncio.sleep(_POLL_S)

    async def poll(self) -> None:
        logs = self.scene.logs
        wanted = topics(list(self._regions()), self.scene)
        try:
            status = await self._ask(self.client.status, wanted, logs[-1]["number"] if logs else 0)
        except (FlowGone, InputError) as error:
            if isinstance(error, FlowGone) and error.ended:
                return self.exit(True)
            self.scene.status["state"] = "no answer"
            self._say(str(error), BAD)
        else:
            self.scene.update(status)
            self.draw()

    def _regions(self) -> dict[str, Region]:
        return arrange(self.view, Region(0, 1, self.size.width, max(self.size.height - 3, 0)), self.scene)

    def draw(self) -> None:
        (width, height), regions = self.size, self._regions()
        for name, panel in self.panels.items():
            panel.place(region := regions.get(name))
            if region:
                canvas = Canvas(region.width - 2, region.height - 2)
                panel.show(canvas, fit(PANELS[name](canvas, self.scene), region.width - 6))
        top, bottom = Canvas(width, 1), Canvas(width, 2)
        bars.header(top, self.scene, self.view)
        bars.footer(
            bottom, self.scene, self._message if time.monotonic() < self._message_until else None, self.owner
        )
        for panel, canvas, row in (self.top, top, 0), (self.bottom, bottom, height - 2):
            panel.place(Region(0, row, width, canvas.height))
            panel.show(canvas)

    def _say(self, text: str, style: str = GOOD) -> None:
        self._message, self._message_until = (text, f"bold {style}"), time.monotonic() + _MESSAGE_S
        self.draw()

    def action_view(self, number: int) -> None:
        self.view = VIEWS[number % len(VIEWS)]
        self.scene.scroll = self.scene.log_scroll = 0
        self.draw()

    def action_turn(self, by: int) -> None:
        self.action_view(VIEWS.index(self.view) + by)

    def action_scroll(self, by: int) -> None:
        scene = self.scene
        if self.view == "Log":
            scene.log_scroll = min(max(scene.log_scroll - by, 0), len(scene.logs))
        else:
            paths = sum(len(user) for side in scene.paths() for user in side)
            scene.scroll = min(max(scene.scroll + by, 0), max(paths, len(scene.status["links"])))
        self.draw()

    def action_estimator(self) -> None:
        self.scene.choose_next()
        self._say(f"the map and the spectrum show {self.scene.chosen or 'nothing: no estimator runs here'}")

    def action_gaps(self) -> None:
        self.scene.gaps = not self.scene.gaps
        self.draw()

    def action_delays(self) -> None:
        if not self.scene.has_delays():
            return self._say("no spectrum by delay is shown: that needs subcarriers and pilots", BAD)
        self.scene.by_delay = not self.scene.by_delay
        self.draw()

    def action_help(self) -> None:
        self.push_screen(Help(self.owner))

    def action_toggle_pause(self) -> None:
        self.action_command("resume" if self.scene.status["state"] == "paused" else "pause")

    def action_command(self, command: str) -> None:
        self.scene.status["state"] = {"resume": "running", "drain": "draining"}.get(command, "paused")
        self.run_worker(self._command(command))

    async def _command(self, command: str) -> None:
        try:
            last = await self._ask(getattr(self.client, command))
        except (InputError, FlowGone) as error:
            return self._say(str(error), BAD)
        done = {"resume": "resumed", "drain": "draining; Ctrl-C again ends it now"}
        self._say(done.get(command, f"paused after frame {last}"))

    def action_interrupt(self) -> None:
        if self.owner and not self._draining:
            self._draining = True
            self.action_command("drain")
        else:
            self.exit(False)

    async def action_set(self) -> None:
        try:
            described = await self._ask(self.client.describe)
        except (InputError, FlowGone) as error:
            return self._say(str(error), BAD)
        live = [
            (name, key, block["params"].get(key), about)
            for name, block in self.scene.blocks.items()
            for key, about in described[name].items()
            if about["live"]
        ]
        if live:
            self.push_screen(Setter(live, self._apply))
        else:
            self._say("no block here has a live parameter", BAD)

    async def _apply(self, block: str, key: str, value: Any) -> None:
        done = await self._ask(self.client.set, block, {key: value})
        self._say(f"{block}.{key} = {done['values'][key]} from frame {done['from_seq']}")


def run_console(client: Client, owner: bool) -> bool:
    """Show the console until it is left or the flow ends, and return whether the flow ended."""
    console = Console(client, owner)
    try:
        ended = console.run(mouse=False)  # leaves the terminal's own selecting and copying alone
    finally:
        console.thread.shutdown(cancel_futures=True)
    if console.return_code:
        raise RuntimeError("the console failed")
    return bool(ended)
