"""A real sweep on a stand-in device, which takes an A100's modelled time for each call.

python -m benchmarks.gpu.busy [--trials N] [--model NAME] [--precision TYPE]
"""

import argparse
import tempfile
import time
from pathlib import Path

import tsjax
from benchmarks.common import machine
from benchmarks.gpu.stand_in import StandIn
from benchmarks.gpu.targets import load_compiler


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--trials", type=int, default=256)
    parser.add_argument("--model", default="tqnet")
    parser.add_argument("--precision", default="float32")
    options = parser.parse_args()
    load_compiler()
    settings = {"data": "ETTh1", "model": options.model, "precision": options.precision}
    with (
        tempfile.TemporaryDirectory() as cache,
        tempfile.TemporaryDirectory() as out,
        (device := StandIn(Path(cache), options.precision)).in_use(),
    ):
        start, quiet = time.perf_counter(), {"progress": False, "report": False}
        run = tsjax.sweep(**settings, horizon=96, seed=range(options.trials), out=out, **quiet)
        end, table, (timing,) = time.perf_counter(), run.results, run.timings.itertuples()
        files = sum(path.is_file() for path in run.path.rglob("*"))
    if set(table["status"]) != {"done"}:
        raise SystemExit(f"Some trials did not finish: {set(table['reason'].dropna())}")
    print(
        f"{machine()}, with a modelled A100\n"
        f"{len(table)} trials, {table['epochs'].sum():,} epochs, {files:,} files\n"
        f"device busy for {device.busy:.1f} s (modelled): "
        f"{device.busy / (end - device.first_call):.1%} of the {end - device.first_call:.1f} s "
        f"from its first call to the sweep's end, and {device.busy / (end - start):.1%} of the "
        f"whole {end - start:.1f} s\n"
        f"the sweep's own record: {timing.device:.1%} in device calls, {timing.compiling:.1%} "
        f"compiling, {timing.waiting:.1%} waiting"
    )


if __name__ == "__main__":
    main()
