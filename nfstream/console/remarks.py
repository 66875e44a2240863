"""The panel for what the estimators say of a frame, and the monitor of a bad fit."""

from rich.cells import cell_len

from nfstream.console.canvas import MUTED, WARN, Canvas, Span, fit, plain
from nfstream.console.scene import Scene


def lines(scene: Scene, width: int) -> list[Span]:
    wrapped: list[Span] = []
    for names, text, bad in scene.remarks():
        line, *words = plain(f"{names}: {text}").split(" ")
        for word in words:
            if cell_len(f"{line} {word}") > width:
                wrapped.append((line, WARN * bad))
                line = " "
            line += f" {word}"
        wrapped.append((line, WARN * bad))
    return wrapped


def remarks(canvas: Canvas, scene: Scene) -> str:
    said = lines(scene, canvas.width)
    if len(said) > canvas.height:
        said[canvas.height - 1 :] = [("… more in the Log view, or on a larger screen", MUTED)]
    for row, (text, style) in enumerate(said):
        canvas.write(0, row, fit(text, canvas.width), style)
    return "Why the fit is bad" if any(bad for *_, bad in scene.remarks()) else "Remarks"
