"""The `status` command."""

from pathlib import Path
from typing import Annotated

import typer

from tsjax.wording import counted, printable

_MOST_LINES = 20


def status(
    folder: Annotated[Path, typer.Argument(help="A run folder.", metavar="DIR")],
    everything: Annotated[bool, typer.Option("--all", help="List every trial.")] = False,
) -> None:
    """Show a sweep's progress, from any machine that sees its folder."""
    from tsjax.spec.naming import describe
    from tsjax.store.record import Status
    from tsjax.store.results import Results
    from tsjax.store.status import Unfinished, standings, tally
    from tsjax.store.timings import read_timings

    results = Results(folder)
    trials = standings(results)
    print(f"{printable(results.path)}: {counted(len(trials), 'trial')}: {tally(trials)}")
    of_note = (Unfinished.RUNNING, Status.FAILED, Status.DIVERGED, Unfinished.WAITING)
    for state in (*of_note, Status.PRUNED, Status.DONE) if everything else of_note:
        alike = [standing for standing in trials if standing.state == state]
        shown = alike if everything else alike[:_MOST_LINES]
        for own in shown:
            if state is Unfinished.RUNNING:
                details = [f"epoch {own.epochs + 1} on {own.host}"]
            elif state is Unfinished.WAITING:
                details = [f"{counted(own.epochs, 'epoch')} saved"] if own.epochs else []
            else:
                details = [own.reason or counted(own.epochs, "epoch")]
            details += [f"job {own.job}"] if own.job else []
            name = describe(own.trial, (*results.varying, "seed"))
            print(f"  {state:8}  {own.trial.id}  {name}  {printable(', '.join(details))}".rstrip())
        if len(shown) < len(alike):
            print(f"  {state:8}  {len(alike) - len(shown)} more; --all lists them")
    for timing in read_timings(results.folder)[-_MOST_LINES:]:
        print(f"{counted(timing.trials, 'trial')} finished in {printable(timing)}.")
