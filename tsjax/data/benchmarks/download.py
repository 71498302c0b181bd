"""Finding a benchmark's file on this machine, or fetching it."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

from tsjax.data.benchmarks.catalogue import Benchmark
from tsjax.data.benchmarks.packing import DAMAGE, unpacked
from tsjax.errors import UserError
from tsjax.paths import expanded_path

_BY_HAND = "the data link in the README of github.com/ACAT-SCUT/TQNet"


def locate(benchmark: Benchmark) -> Path:
    """The benchmark's file: in TSJAX_DATA_DIR, else in the cache, else downloaded into it."""
    name = Path(benchmark.remote_path).name
    folder = os.environ.get("TSJAX_DATA_DIR")
    if folder and (found := _find(benchmark, expanded_path(folder))):
        return found
    import platformdirs

    cache = expanded_path(os.environ.get("TSJAX_CACHE_DIR") or platformdirs.user_cache_dir("tsjax"))
    if found := _find(benchmark, cache):
        return found
    place = f"put {name} in {folder or cache}, or set TSJAX_DATA_DIR to the folder that holds it"
    if benchmark.sha256 is None:
        raise UserError(f"{benchmark.name} has no download. Get it from {_BY_HAND} and {place}.")
    origin = os.environ.get("TSJAX_DATA_URL") or benchmark.source.origin
    url = f"{origin.rstrip('/')}/{benchmark.remote_path}"
    if os.environ.get("TSJAX_OFFLINE", "").lower() not in ("", "0", "false", "no"):
        raise UserError(
            f"{benchmark.name} is not on this machine, and TSJAX_OFFLINE forbids downloading it. "
            f"Unset that, or get {url} and {place}."
        )
    return _download(benchmark, url, cache / benchmark.path, place)


def _find(benchmark: Benchmark, folder: Path) -> Path | None:
    for place in map(Path, (benchmark.path, benchmark.remote_path)):
        # Solar and PEMS have no one published folder name.
        for path in (folder / place.name, folder / place, *sorted(folder.glob(f"*/{place.name}"))):
            if path.is_file():
                return path.absolute()
    return None


def _download(benchmark: Benchmark, url: str, target: Path, place: str) -> Path:
    import pooch

    pooch.get_logger().setLevel("WARNING")
    progress = _Progress(f"Downloading {benchmark.name}")
    downloader = pooch.HTTPDownloader(progressbar=progress, timeout=30, chunk_size=1 << 16)

    def fetch(url: str, plain: str, *_: object) -> None:
        """Pooch checks the file `plain`, and then gives it its name or deletes it."""
        with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
            downloader(url, sent := Path(scratch, "download"), None)
            with unpacked(sent) as source, Path(plain).open("wb") as sink:
                shutil.copyfileobj(source, sink)

    checksum = f"sha256:{benchmark.sha256}"
    try:
        pooch.retrieve(url, checksum, target.name, target.parent, downloader=fetch)
    except DAMAGE as error:
        raise UserError(
            f"The download of {benchmark.name} from {url} cannot be unpacked and was discarded. "
            f"Try again, or {place}."
        ) from error
    except OSError as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        cause = f"HTTP {status}" if status else error.strerror or type(error).__name__
        raise UserError(
            f"Could not download {benchmark.name} from {url} ({cause}). Try again, or {place}."
        ) from error
    except ValueError as error:
        raise UserError(
            f"The download of {benchmark.name} from {url} has the wrong checksum and was "
            f"discarded. Try again, or {place}."
        ) from error
    finally:
        progress.close()
    return target


class _Progress:
    """The part of tqdm's interface that pooch calls, drawn by rich."""

    def __init__(self, label: str) -> None:
        from rich import progress
        from rich.console import Console

        console = Console(stderr=True)
        live = console.is_terminal or console.is_jupyter
        self.total = 0
        self._bar = progress.Progress(
            label,
            progress.BarColumn(),
            progress.DownloadColumn(),
            progress.TimeRemainingColumn(),
            console=console,
            disable=not live,
        )
        self._task = self._bar.add_task(label, total=None)
        if live:
            self._bar.start()
        else:
            print(f"{label} ...", file=sys.stderr)

    def update(self, size: int) -> None:
        self._bar.update(self._task, advance=size, total=self.total or None)

    def reset(self) -> None:
        self._bar.update(self._task, completed=0)

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()
