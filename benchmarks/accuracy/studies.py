"""The runs behind docs/results.md and benchmarks/searches.md."""

import shlex
from typing import Any, NamedTuple

THREE = [2024, 2025, 2026]
SEARCHED = ("ETTh1", "ETTm1", "Weather")


class Claim(NamedTuple):
    """That the trials with `setting` at `better` beat those with it at `worse`."""

    text: str
    setting: str
    better: object
    worse: object


class Study(NamedTuple):
    """`section` is where the page shows it. `config` and `settings` are those of `tsjax.sweep`."""

    section: str
    config: str | None = None
    settings: dict[str, Any] = {}  # noqa: RUF012
    claims: tuple[Claim, ...] = ()
    drop_last_score: bool = False

    @property
    def arguments(self) -> str:
        """The same sweep on the command line."""
        words = [self.config] if self.config else []
        for name, value in self.settings.items():
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            words += ["--set", f"{name}={text}"] if "." in name else [f"--{name}", text]
        return shlex.join(words + ["--drop-last-score"] * self.drop_last_score)


def _weather(model: str, horizon: int | str = "paper") -> Study:
    return Study("paper", None, {"model": model, "data": "Weather", "horizon": horizon})


def _block(name: str) -> Claim:
    return Claim(f"CTPNet's {name} block helps", "variant", "full", f"no {name}")


def _best(data: str, **settings: Any) -> Study:
    return Study("best", None, {"recipe": "best", "data": data, "horizon": "paper", **settings})


def _ridge(data: str, **settings: Any) -> Study:
    return Study("best", None, {"model": "ridge", "data": data, "horizon": "paper", **settings})


STUDIES = {
    "tqnet-etth1": Study("paper", "configs/tqnet/main.py"),
    "ctpnet-etth1": Study("paper", "configs/ctpnet/main.py"),
    "tvdn-etth1": Study("paper", "configs/tvdn/main.py"),
    "timesql-etth1": Study("paper", "configs/timesql/main.py"),
    "tqnet-weather": _weather("tqnet"),
    "tqnet-ettm1": Study("paper", None, {"model": "tqnet", "data": "ETTm1", "horizon": "paper"}),
    "tvdn-weather": _weather("tvdn"),
    "ctpnet-weather": _weather("ctpnet", horizon=96),
    "timexer-etth1": Study("paper", None, {"model": "timexer", "data": "ETTh1", "horizon": 96}),
    "timesql-ili": Study("paper", "configs/timesql/main.py", {"data": "ILI"}, drop_last_score=True),
    "tvdn-exchange": Study("paper", "configs/tvdn/main.py", {"data": "Exchange"}),
    "side-by-side": Study(
        "compare",
        settings={
            "model": ["tqnet", "ctpnet", "tvdn", "timesql", "dlinear"],
            "data": "ETTh1",
            "horizon": 96,
            "seed": THREE[:2],
        },
    ),
    "period": Study(
        "claim",
        "configs/tqnet/period.py",
        {"period": [23, 24]},
        claims=(Claim("The true period beats a wrong one", "period", 24, 23),),
    ),
    "blocks": Study(
        "claim",
        "configs/ctpnet/each_block.py",
        claims=tuple(map(_block, ("channel", "trend", "period"))),
    ),
    "schedule": Study(
        "claim",
        "configs/tvdn/schedule.py",
        {"model.schedule": ["split", "joint"]},
        claims=(Claim("Split training beats joint", "model.schedule", "split", "joint"),),
    ),
    "scales": Study(
        "claim",
        "configs/timesql/scales.py",
        claims=(
            Claim("Three scales beat one", "variant", "three scales", "one scale"),
            Claim(
                "Three scales beat a Transformer on one",
                "variant",
                "three scales",
                "one scale, Transformer",
            ),
        ),
    ),
    "loss": Study(
        "claim",
        settings={"model": "timesql", "data": "ETTh1", "loss": ["sql", "mse"], "seed": THREE},
        claims=(Claim("The smooth quadratic loss beats MSE", "loss", "sql", "mse"),),
    ),
    "loss-on-patchtst": Study(
        "claim",
        "configs/timesql/loss_on_patchtst.py",
        claims=(Claim("It does so on PatchTST too", "loss", "sql", "mse"),),
    ),
    "simulation": Study("simulation", "configs/timesql/simulation.py"),
    "simulation-wide": Study(
        "simulation", "configs/timesql/simulation.py", {"loss": "rq", "loss.c": 1.0}
    ),
    "search-best": Study("search", "configs/search/best.py"),
    "search-finalists": Study("search", "configs/search/best_finalists.py"),
    "search-short": Study("search", "configs/search/best_short.py"),
    "search-long": Study("search", "configs/search/best_long.py"),
    "search-rate": Study("search", "configs/search/best_rate.py"),
    "search-ctpnet": Study("search", "configs/search/ctpnet.py"),
    "search-ctpnet-more": Study("search", "configs/search/ctpnet_more.py"),
    "search-ctpnet-interval": Study("search", "configs/search/ctpnet_interval.py"),
    "search-tvdn": Study("search", "configs/search/tvdn.py"),
    "search-tvdn-scale": Study("search", "configs/search/tvdn_scale.py"),
    "search-tvdn-shared": Study("search", "configs/search/tvdn_shared.py"),
    "search-tvdn-shared-etth1": Study(
        "search",
        None,
        {"model": "tvdn", "data": "ETTh1", "horizon": [96, 336], "seed": THREE}
        | {"model.temporal_weights": ["dense", "shared"]},
    ),
    "search-tvdn-exchange": Study("search", "configs/search/tvdn.py", {"data": "Exchange"}),
    "search-timesql": Study("search", "configs/search/timesql.py"),
    **{f"ridge-{data.lower()}": _ridge(data) for data in SEARCHED},
    **{f"ridge-{data.lower()}-auto": _ridge(data, lookback="auto") for data in SEARCHED},
    "best-etth1": _best("ETTh1", seed=THREE),
    "best-ettm1": _best("ETTm1"),
    "best-weather": _best("Weather"),
    "best-etth1-auto": _best("ETTh1", lookback="auto", seed=THREE),
    "best-ettm1-auto": _best("ETTm1", lookback="auto"),
    "best-weather-auto": _best("Weather", lookback="auto"),
}
