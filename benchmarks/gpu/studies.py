"""The papers' studies on a stand-in for an A100, beside an earlier release. Times are modelled.

python -m benchmarks.gpu.studies [STUDY ...] [--release COMMIT|none]

A study is named like tqnet/main. Each side starts with an empty compilation cache, and the two take
turns study by study. Then this code repeats the studies with one more seed, in new run folders.
All 24 take about half an hour on two cores.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.common import machine, tree_of

RELEASE = "6401b46"
PAPERS = ("tqnet", "ctpnet", "tvdn", "timesql")
CONFIGS = Path(__file__).parents[2] / "configs"
# The scan chooses its trials from real validation errors, which the stand-in does not have.
STUDIES = [
    f"{paper}/{path.stem}"
    for paper in PAPERS
    for path in sorted((CONFIGS / paper).glob("*.py"))
    if path.stem != "period_scan"
]
METHOD = """\
No GPU was used. Every program is really traced and compiled for an A100, without the autotuning
that a real one adds, and the device's time is modelled. All studies run with --pack 64 and without
a report, and each side runs them in one process. "Programs" are the training programs that the
sweep needs, and "compiled" those that were not in the cache. "Compiling" is the time in which the
device waited for tracing and compiling.
"""
COLUMNS = ("programs", "compiled", "compiling, s", "device, modelled s", "whole, modelled s")
Figures = dict[str, float]


def serve(cache: Path, more_seeds: int) -> None:
    """Run each study that a line of the input names, and answer with a line of its figures."""
    from benchmarks.gpu.targets import load_compiler

    load_compiler()
    import tsjax
    from benchmarks.gpu.stand_in import StandIn
    from tsjax.spec.config import read_config

    print(flush=True)
    for line in sys.stdin:
        config = CONFIGS / f"{line.strip()}.py"
        seeds = read_config(config)["seed"]
        seeds = seeds if isinstance(seeds, list) else [seeds]
        grid = {"config": config, "seed": [*seeds, *range(more_seeds)], "pack": 64}
        with tempfile.TemporaryDirectory() as out, (device := StandIn(cache)).in_use():
            start = time.perf_counter()
            run = tsjax.sweep(**grid, out=out, progress=False, report=False)
            seconds, table = time.perf_counter() - start, run.results
            (timing,) = run.timings.itertuples()
            families = tsjax.plan(**grid).families
        if set(table["status"]) != {"done"}:
            raise SystemExit(f"Some trials did not finish: {set(table['reason'].dropna())}")
        # The release has a program for each phase, and its plan does not count them.
        programs = (getattr(f, "programs", len(f.trials[0].model().phases())) for f in families)
        figures = sum(programs), device.compiled["train_steps"], timing.compiling * timing.seconds
        named = dict(zip(COLUMNS, (*figures, device.busy, seconds), strict=True))
        print(json.dumps({"trials": len(table), **named}), flush=True)


@contextlib.contextmanager
def side(release: str, scratch: Path, more_seeds: int = 0) -> Iterator[Callable[[str], Figures]]:
    """A process with that release's code, and a function that has it run a study."""
    cache = scratch / f"cache-{release}"
    cache.mkdir(exist_ok=True)
    paths = [str(tree_of(release, scratch)), str(CONFIGS.parent)]
    code = (
        f"import sys; sys.path[:0] = {paths!r}; from benchmarks.gpu.studies import Path, serve; "
        f"serve(Path({str(cache)!r}), {more_seeds})"
    )
    # The programs that draw initial weights run on the host, and go into JAX's own cache.
    environment = os.environ | {"TSJAX_COMPILATION_CACHE": str(cache / "host")}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], env=environment, **pipes) as process:

        def run(study: str) -> Figures:
            print(study, file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise SystemExit(f"{study} failed in {release}.")
            return json.loads(answer)

        process.stdout.readline()  # It has finished its imports.
        yield run


def print_table(studies: list[str], sides: dict[str, Callable[[str], Figures]]) -> dict[str, float]:
    """Each cell has a figure for each side. Returns the sides' whole times."""

    def row(name: str, figures: list[Figures]) -> None:
        cells = (" / ".join(f"{round(own[c], 1):g}" for own in figures) for c in COLUMNS)
        print(f"| {name} | {figures[0]['trials']} | {' | '.join(cells)} |", flush=True)

    print(f"| study: {' / '.join(sides)} | trials | {' | '.join(COLUMNS)} |")
    print(f"{'|---' * (len(COLUMNS) + 2)}|")
    totals = [dict.fromkeys(("trials", *COLUMNS), 0) for _ in sides]
    for study in studies:
        row(study, figures := [run(study) for run in sides.values()])
        totals = [{c: a[c] + b[c] for c in a} for a, b in zip(totals, figures, strict=True)]
    row("all", totals)
    return {name: total[COLUMNS[-1]] for name, total in zip(sides, totals, strict=True)}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="*", metavar="STUDY", default=STUDIES)
    parser.add_argument("--release", default=RELEASE)
    options = parser.parse_args()
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"{', '.join(sorted(unknown))} is not among {', '.join(STUDIES)}")
    releases = ["now"] if options.release == "none" else ["now", options.release]
    print(f"Compiled on {machine()}.\n{METHOD}\nFrom an empty cache:\n")
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.ExitStack() as stack:
            sides = {name: stack.enter_context(side(name, Path(folder))) for name in releases}
            seconds = print_table(options.studies, sides)
        for name in releases[1:]:
            print(f"\nBy the model they finish {seconds[name] / seconds['now']:.2f} times sooner.")
        print("\nAgain with one more seed:\n")
        with side("now", Path(folder), more_seeds=1) as run:
            print_table(options.studies, {"now": run})


if __name__ == "__main__":
    main()
