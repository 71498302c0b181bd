"""Each model's settings, in general and on the benchmarks: its paper's, or else tsjax's own."""

from tsjax.spec.settings import Settings

ETT = ("ETTh1", "ETTh2", "ETTm1", "ETTm2")
LARGE = ("Electricity", "Traffic", "Solar", "PEMS03", "PEMS04", "PEMS07", "PEMS08")
DATA_SETS = (*ETT, "Weather", "Exchange", "ILI", *LARGE)

# The schedule of TQNet's code: its first epoch and beta1 come from an otherwise unused scheduler.
_TQNET_SCHEDULE = {"train.warmup": 0.04, "train.beta1": 0.95}
_HALVING = {"train.epochs": 10, "train.patience": 3, "train.hold": 2, "train.decay": 0.5}

GENERAL: dict[str, Settings] = {
    "tqnet": _TQNET_SCHEDULE,
    "ctpnet": {**_TQNET_SCHEDULE, "loss": "mae", "lr": 5e-3},
    "tvdn": _HALVING,
    "client": _HALVING,
    "timesql": {"loss": "sql"},
    "dlinear": {"lr": 5e-3},
    "cyclenet": {"lr": 5e-3},
    "itransformer": {**_HALVING, "lr": 5e-4},
    "patchtst": {"lr": 5e-4},
    "timexer": {**_HALVING, "lr": 1e-4},
}
"""A model's settings on any data."""
LIBRARIES: dict[str, Settings] = {
    "tslib": {**_HALVING, "lr": 1e-4, "train.batch_size": 32, "train.average": 0.0}
}
"""The training that a library gives all its models on all data. `tslib` is Time-Series-Library."""
LENDERS = (*GENERAL, *LIBRARIES)
"""The recipes whose training any model can have."""
ALWAYS: dict[str, Settings] = {"tslib": {"model.instance_norm": False}}
"""What the models of one recipe keep under any other recipe, and on any data."""


def of_model(fields: Settings) -> Settings:
    return {f"model.{name}": value for name, value in fields.items()}


def _on(
    names: str | tuple[str, ...], batch: int, lr: float, **model: object
) -> dict[str, Settings]:
    settings = {"train.batch_size": batch, "lr": lr} | of_model(model)
    return {name: dict(settings) for name in ((names,) if isinstance(names, str) else names)}


def _with(table: dict[str, Settings], shared: Settings) -> dict[str, Settings]:
    return {name: shared | settings for name, settings in table.items()}


_CLIENT = {
    **_on(ETT, 32, 3e-4),
    **_on(("Weather", "Exchange"), 32, 1e-3, hidden=64),
    **_on("Electricity", 32, 1e-3, hidden=2048),
    **_on("Traffic", 32, 1e-3, hidden=512),
}
_TIMESQL = {"lookback": 336, "train.epochs": 100, "train.patience": 3, "train.decay": 1.0}
_TIMESQL_ILI = {"lookback": 104, "loss.alpha": 0.1, "loss.c": 100.0, "loss.beta": 5e-4}

FIRST_EDITION: dict[str, dict[str, Settings]] = {
    "tqnet": {
        **_on(ETT, 256, 1e-3),
        **_on("Weather", 64, 1e-3),
        **_on(("Electricity", "PEMS08"), 32, 3e-3, dropout=0.0),
        **_on("Traffic", 16, 3e-3, dropout=0.0),
        **_on("Solar", 64, 3e-3, dropout=0.0, instance_norm=False),
        **_on(("PEMS03", "PEMS04", "PEMS07"), 32, 3e-3, dropout=0.0, instance_norm=False),
    },
    "ctpnet": {
        **_on(ETT, 32, 2e-3),
        **_on("Weather", 64, 2e-3, interval=6, width=64, hidden=128),
        **_on("Electricity", 32, 3e-3, width=64, hidden=128),
        **_on("Traffic", 16, 3e-3, width=64, hidden=128),
        **_on("Solar", 64, 3e-3, width=64, hidden=128, instance_norm=False),
    },
    "tvdn": _CLIENT
    | _on(ETT, 32, 3e-4, dropout=0.3)
    | _on("Weather", 32, 1e-3, hidden=64, temporal_scale="data")
    | _on("Exchange", 32, 3e-4, hidden=64, dropout=0.3),
    "client": _CLIENT,
    "timesql": _with(
        {
            **_on(("ETTh1", "ETTh2"), 128, 1e-4, width=64),
            **_on(("ETTm1", "ETTm2"), 128, 1e-4, width=256),
            **_on("Weather", 128, 1e-4, width=128),
            **_on("Electricity", 32, 1e-4, width=256, scales=((16, 4), (48, 12), (96, 24))),
            **_on("Traffic", 8, 1e-4, width=448, scales=((24, 4), (72, 12), (144, 24))),
            **_with(
                _on("ILI", 16, 2.5e-4, width=32, scales=((34, 2), (68, 4), (102, 12))),
                {**_TIMESQL_ILI, "loss.gamma": 1e-4, "train.patience": 10},
            ),
        },
        _TIMESQL,
    ),
    "cyclenet": _on((*ETT, "Weather"), 256, 5e-3),
    "itransformer": {
        **_on(ETT, 32, 1e-4),
        **_on(("Weather", "Electricity", "Traffic"), 16, 5e-4, width=512, hidden=512, layers=3),
    },
    "patchtst": _on(ETT, 128, 5e-4, width=16, heads=4, hidden=128, dropout=0.3),
    "timexer": _on("ETTh1", 4, 1e-4, width=256),
}
"""What a model's recipe for a named data set adds to `GENERAL`, before any of the `REVISIONS`.

Old run folders resume with these, so a change to them belongs among the revisions.
"""
FROM_THEIR_AUTHORS = ("tqnet", "timesql")
"""The models whose settings in `FIRST_EDITION` are published. The others' are tsjax's own."""
