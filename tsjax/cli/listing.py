"""The `list` command."""

import enum
import inspect
import textwrap
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import typer


class Kind(enum.StrEnum):
    MODELS = "models"
    DATA = "data"
    LOSSES = "losses"
    RECIPES = "recipes"
    STUDIES = "studies"


def list_known(kind: Annotated[Kind, typer.Argument(help="What to list.")]) -> None:
    """List the models, data sets, losses, recipes or studies."""
    listers = {
        Kind.MODELS: _models,
        Kind.DATA: _data,
        Kind.LOSSES: _losses,
        Kind.RECIPES: _recipes,
        Kind.STUDIES: _studies,
    }
    entries = list(listers[kind]())
    width = max([16, *(len(name) + 2 for name, *_ in entries)])
    for name, *paragraphs in entries:
        for index, text in enumerate(filter(None, paragraphs)):
            start = f"{'' if index else name:{width}}"
            print(textwrap.fill(text, 100, initial_indent=start, subsequent_indent=" " * width))


def _settings(settings: Mapping[str, Any], prefix: str = "") -> str:
    return " ".join(f"{prefix}{k}={str(v).replace(' ', '')}" for k, v in settings.items())


def _summary(thing: object) -> str:
    return (inspect.getdoc(thing) or "").partition("\n")[0]


def _models() -> Iterator[tuple[str, ...]]:
    from tsjax.models import MODELS, Model

    common = Model.defaults()
    for name, model in MODELS.items():
        own = {k: v for k, v in model.defaults().items() if k not in common or common[k] != v}
        yield name, _summary(model), _settings(own, "model.")
    yield "(any trained)", _settings(common, "model.")


def _data() -> Iterator[tuple[str, ...]]:
    from tsjax.data import BENCHMARKS

    yield "demo", "Synthetic, with daily and weekly cycles. Needs no download."
    for name, known in BENCHMARKS.items():
        size = f"{known.rows:,} rows x {known.channels} channels, step {known.step}"
        source = "downloads" if known.sha256 else "place the file in TSJAX_DATA_DIR"
        yield name, f"{size}, period {known.period or 'none'}; {source}"


def _losses() -> Iterator[tuple[str, ...]]:
    from tsjax.losses import LOSSES, coefficients

    for name, loss in LOSSES.items():
        yield name, _summary(loss), _settings(coefficients(loss), "loss.")


def _recipes() -> Iterator[tuple[str, ...]]:
    from tsjax.spec import recipes
    from tsjax.spec.recipes.revisions import entry

    yield (
        "paper",
        "The model's settings for the benchmark, published or tsjax's own as listed below. Any "
        "other model or data gets general settings, sized to the data.",
    )
    yield (
        "best",
        f"{recipes.BEST_MODEL} with {_settings(recipes.BEST)}",
        f"From {recipes.LONG_SERIES:,} training rows on: {_settings(recipes.BEST_SCHEDULE)}",
        f"On less, without a published recipe: {_settings(recipes.BEST_ELSEWHERE)}",
        "Long look-backs and many channels change some of these; see docs/results.md.",
        "Another trained model gets the same, but keeps its own sizes and temporal query.",
    )
    yield "(a model)", f"That model's training for any other: {', '.join(recipes.GENERAL)}."
    yield "tslib", "Time-Series-Library's training, which is the default for a PyTorch model."
    yield (
        "portfolio",
        "Seasonal naive, ETS, Theta, the ridge and, given rows enough, the recipe best. They are "
        "combined and fitted again on all rows. It is the default for your own data.",
    )
    yield "(a benchmark)", "Its settings on any data, for these models:"
    for name in recipes.DATA_SETS:
        entries = [entry(model, name) for model, table in recipes.PAPER.items() if name in table]
        kinds = {
            "Published": [one.model for one in entries if one.is_published],
            "tsjax's own": [one.model for one in entries if not one.is_published],
        }
        yield (
            name,
            *(f"{kind} for {', '.join(models)}." for kind, models in kinds.items() if models),
        )


def _studies() -> Iterator[tuple[str, ...]]:
    from tsjax.spec.studies import studies, summary

    for name, file in studies().items():
        yield name, summary(file) or "It has no docstring."
