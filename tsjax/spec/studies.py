"""The config files that come with tsjax, which are known by names such as `tqnet/period`."""

import ast
import difflib
import os
from pathlib import Path

from tsjax.errors import UserError
from tsjax.wording import listed

_PACKAGE = Path(__file__).parents[1]
# A wheel has the folder inside the package, and a clone has it beside the package.
FOLDER = (_PACKAGE if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent) / "configs"


def studies() -> dict[str, Path]:
    """Each study's file by its name. A file that studies only import is not among them."""
    files = (file for file in sorted(FOLDER.rglob("*.py")) if b"get_config" in file.read_bytes())
    return {file.relative_to(FOLDER).with_suffix("").as_posix(): file for file in files}


def study_file(config: object) -> Path | None:
    """The file of the study that `config` names, if it names one.

    A name never ends in `.py`, so it cannot also stand for a config file of the user's.
    """
    is_name = isinstance(config, str | os.PathLike) and Path(config).suffix != ".py"
    return studies().get(Path(str(config)).as_posix()) if is_name else None


def summary(file: Path) -> str:
    """The first line of a study's docstring. The file is not run."""
    return (ast.get_docstring(ast.parse(file.read_bytes())) or "").partition("\n")[0]


def config_file(config: str | Path) -> Path:
    """The file at this path, or else that of the study of this name, or a `UserError`."""
    if Path(config).is_file():
        return Path(config)
    if file := study_file(config):
        return file
    asked = Path(config).as_posix().casefold().removesuffix(".py").rpartition("configs/")[2]
    names = list(studies())
    partly = [name for name in names if asked in (name, *name.split("/"))]
    nearest = partly or difflib.get_close_matches(asked, names, cutoff=0.7)
    hint = f" The nearest in name: {listed(nearest)}." if nearest else ""
    raise UserError(
        f"There is no config file or study {config}.{hint} `tsjax list studies` lists the studies."
    )
