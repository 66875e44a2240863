"""The paper's four figures, wrong models, and the narrowband street canyon."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from checks.common import Results, Run, Target, place, recorded, values
from nfstream.sweep.plan import Sweep
from nfstream.sweep.table import Row

FIGURES = ("fig2", "fig3", "fig4", "fig5")


def paper(run: Run) -> Iterator[Target]:
    """The paper's figures, wrong models and ray-traced channels, at one frequency."""
    plans = [run.shipped(name) for name in (*FIGURES, "wrong-model", "blind")]
    if canyon := run.file(run.canyon):
        plans.append(recorded("ray-traced", "Ray-traced street canyon", {"default": canyon}))
    return targets(run.sweeps([only_targets(plan) if run.targets_only else plan for plan in plans], 500))


def targets(results: Results) -> Iterator[Target]:
    def rows(curve: str, sweeps: tuple[str, ...], cases: str = "") -> list[tuple[str, Row]]:
        found = [(sweep, row) for sweep in sweeps for row in results.get(sweep, [])]
        return [(sweep, row) for sweep, row in found if row.curve == curve and cases in row.case]

    def figures(curve: str, cases: str = "") -> list[tuple[str, Row]]:
        """Every figure with 10 paths, Fig. 2 with 4 and Fig. 4 with 1."""
        found = rows(curve, FIGURES, cases)
        return [(sweep, row) for sweep, row in found if row.paths_true == 10 or sweep in ("fig2", "fig4")]

    yield Target(
        "PR-ML / PR-CRBp, Figs. 2 to 5", 1.25, values(figures("pr-ml"), lambda row: row.ratio_to_pr_crb_p)
    )
    four_paths = values(
        rows("pr-ml", ("fig2",), "implied"), lambda row: row.published and row.nmse / row.published
    )
    yield Target("PR-ML / published PR-ML, Fig. 2, 4 paths", 1, four_paths, strict=True)
    everywhere = rows("pr-ml", (*FIGURES, "wrong-model", "ray-traced"))
    yield Target("PR-ML / least squares, everywhere", 1.02, values(everywhere, lambda row: row.ratio_to_ls))
    for snr_db, limit in (-10, 0.4), (10, 0.6), (40, 0.8):
        found = [(sweep, row) for sweep, row in rows("pr-ml", ("ray-traced",)) if row.x == snr_db]
        yield Target(
            f"PR-ML / least squares, ray-traced, {snr_db} dB",
            limit,
            values(found, lambda row: row.ratio_to_ls),
        )

    blind = figures("pr-cf", "sectors")
    yield Target("PR-CF / PR-CRBu, sectors given", 2, values(blind, lambda row: row.ratio_to_pr_crb_u))
    yield Target("PR-CF / PR-CRBp, sectors given", 2, values(blind, lambda row: row.ratio_to_pr_crb_p))
    steps = [
        (row.nmse / before.nmse, place(sweep, row))
        for (_, before), (sweep, row) in pairwise(blind)
        if row.x_name == "snr_db" and row.case == before.case and row.x > before.x
    ]
    yield Target("PR-CF / itself at the SNR before", 1, steps, strict=True)
    against_music = [
        (row.nmse / music.nmse, place(sweep, row))
        for (sweep, row), (_, music) in zip(blind, figures("music", "sectors"), strict=True)
        if row.paths_true != 1
    ]
    yield Target("PR-CF / MUSIC, with multipath", 1, against_music, strict=True)
    untold = values(rows("pr-cf", ("blind",)), lambda row: row.median_ratio_to_pr_crb_p)
    yield Target("median PR-CF / PR-CRBp, no sectors", 2, untold)


def only_targets(sweep: Sweep) -> Sweep:
    """Without the paper modes, and without the figures' blind curves where they have no sectors."""
    cases = []
    for case in sweep.cases:
        blind = sweep.name in FIGURES and "shared" in case.name
        curves = {
            name: curve
            for name, curve in case.curves.items()
            if not name.endswith("-paper") and not (blind and name in ("pr-cf", "music"))
        }
        cases.append(replace(case, curves=curves))
    return replace(sweep, cases=cases)
