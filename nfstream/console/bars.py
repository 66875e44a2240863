"""The line at the top of the screen, and the two at the bottom."""

from nfstream.console.canvas import BAD, MUTED, WARN, Canvas, Span, fit
from nfstream.console.layout import VIEWS
from nfstream.console.machinery import rate_text, state_style
from nfstream.console.scene import Scene


def header(canvas: Canvas, scene: Scene, view: str) -> None:
    """The flow's name, state and progress, and the views. A narrow screen names only the present view."""
    state, last = scene.status["state"], list(scene.blocks.values())[-1:]
    spans: list[Span] = [
        (f" {fit(scene.status['flow'], 20)} ", "bold reverse"),
        (f" {state}", f"bold {state_style(state)}"),
    ]
    for block in last:
        frames = max(block["frames_in"], block["frames_out"])
        spans += [(f"  {frames} frames  {rate_text(block['frames_per_s'])}/s", "")]
    end = canvas.spans(0, 0, spans)
    roomy = canvas.width - end > sum(len(name) + 4 for name in VIEWS) + 4
    tabs: list[Span] = [
        (f" {number}{f' {name}' * (roomy or name == view)} ", "bold reverse" if name == view else MUTED)
        for number, name in enumerate(VIEWS, 1)
    ]
    canvas.spans(max(canvas.width - sum(len(text) for text, _ in tabs), end + 1), 0, tabs)


def footer(canvas: Canvas, scene: Scene, message: Span | None, owner: bool) -> None:
    """What most needs saying, over the keys."""
    text, style = message or _news(scene)
    canvas.write(1, 0, fit(text, canvas.width - 1), style)
    keys = {
        "space": "resume" if scene.status["state"] == "paused" else "pause",
        "n": "step",
        "s": "set",
        "e": "estimator",
        **({"d": "range" if scene.by_delay else "delay"} if scene.has_delays() else {"g": "gap"}),
        "1-6": "views",
        "?": "keys",
        "q": "quit" if owner else "detach",
    }
    canvas.spans(
        0, 1, (span for key, does in keys.items() for span in [(f" {key}", "bold"), (f" {does} ", MUTED)])
    )


def _news(scene: Scene) -> Span:
    if errors := scene.status.get("errors"):
        return f"failed: {errors[0]}", f"bold {BAD}"
    for name, block in scene.blocks.items():
        if block["note"] or block["state"] == "restarting":
            return f"{name} is {block['state']}" + f": {block['note']}" * bool(block["note"]), f"bold {BAD}"
    if starting := [name for name, block in scene.blocks.items() if block["state"] == "starting"]:
        why = [f"{line['block']}: {line['text']}" for line in scene.logs if line["block"] in starting]
        return why[-1] if why else f"starting {', '.join(starting)}", WARN
    totals = {
        key: sum(block[key] for block in scene.blocks.values()) for key in ("dropped", "restarts", "refused")
    }
    totals["set aside"] = sum(len(block["set_aside"]) for block in scene.blocks.values())
    troubles = [f"{key}: {count}" for key, count in totals.items() if count]
    if name := scene.bottleneck():
        busy = [f"bottleneck: {name}, computing {scene.blocks[name]['computing']:.0%} of its time"]
        return "   ".join(troubles + busy), WARN if troubles else MUTED
    return "   ".join(troubles), WARN
