"""The `status` command."""

from typing import TYPE_CHECKING, Annotated

from tsjax.cli.options import Folder, OwnModels, option
from tsjax.wording import counted, printable

if TYPE_CHECKING:
    from tsjax.store.results import Results

_MOST_LINES = 20


def status(
    folder: Folder,
    everything: Annotated[bool, option("List every trial.", flag="--all")] = False,
    model: OwnModels = None,
) -> None:
    """Show a sweep's progress, from any machine that sees its folder."""
    from tsjax.run import load
    from tsjax.store.status import candidates

    run = load(folder, model=model)
    for results in filter(None, (candidates(run), run)):
        _print_status(results, everything)


def _print_status(results: "Results", everything: bool) -> None:
    from tsjax.analysis.fairness import left_out
    from tsjax.spec.naming import describe
    from tsjax.store.record import Status
    from tsjax.store.status import Unfinished, standings, tally
    from tsjax.store.timings import read_timings

    trials = standings(results)
    print(f"{printable(results.path)}: {counted(len(trials), 'trial')}: {tally(trials)}")
    of_note = (Unfinished.RUNNING, Status.FAILED, Status.DIVERGED, Unfinished.WAITING)
    for state in (*of_note, Status.PRUNED, Status.DONE) if everything else of_note:
        alike = [standing for standing in trials if standing.state == state]
        shown = alike if everything else alike[:_MOST_LINES]
        for standing in shown:
            if state is Unfinished.RUNNING:
                details = [f"epoch {standing.epochs + 1} on {standing.host}"]
            elif state is Unfinished.WAITING:
                details = [f"{counted(standing.epochs, 'epoch')} saved"] if standing.epochs else []
            else:
                details = [standing.reason or counted(standing.epochs, "epoch")]
            details += [f"job {standing.job}"] if standing.job else []
            name = describe(standing.trial, (*results.varying, "seed"))
            detail = printable(", ".join(details))
            print(f"  {state:8}  {standing.trial.id}  {name}  {detail}".rstrip())
        if len(shown) < len(alike):
            print(f"  {state:8}  {len(alike) - len(shown)} more; --all lists them")
    for trial in results.left_out.values() if everything else ():
        name = describe(trial, dict.fromkeys(("model", *results.varying, "seed")))
        print(f"  left out  {trial.id}  {name}")
    for line in left_out(results):
        print(line)
    for timing in read_timings(results.folder)[-_MOST_LINES:]:
        print(f"{counted(timing.trials, 'trial')} finished in {printable(timing)}.")
