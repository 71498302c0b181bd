"""The runs behind docs/results.md."""

from typing import NamedTuple

SEEDS = "--seed 2024,2025,2026"
FOUR = "--horizon paper"


class Claim(NamedTuple):
    """That the trials with `setting` at `better` beat those with it at `worse`."""

    text: str
    setting: str
    better: object
    worse: object


class Study(NamedTuple):
    """`section` is where the page shows it, and `arguments` are those of `tsjax sweep`."""

    section: str
    arguments: str
    target: float | None = None
    """For a reproduction, the tolerance around the paper's mean. For `best`, the MSE to reach."""
    claims: tuple[Claim, ...] = ()


def _block(name: str) -> Claim:
    return Claim(f"CTPNet's {name} block helps", "variant", "full", f"no {name}")


STUDIES = {
    "tqnet-etth1": Study("paper", "configs/tqnet/main.py", 0.015),
    "ctpnet-etth1": Study("paper", "configs/ctpnet/main.py", 0.025),
    "tvdn-etth1": Study("paper", "configs/tvdn/main.py", 0.025),
    "timesql-etth1": Study("paper", "configs/timesql/main.py", 0.025),
    "tqnet-weather": Study("paper", f"--model tqnet --data Weather {FOUR}", 0.015),
    "tvdn-weather": Study("paper", f"--model tvdn --data Weather {FOUR}", 0.04),
    "ctpnet-weather": Study("paper", "--model ctpnet --data Weather", 0.04),
    "timesql-ili": Study("paper", "configs/timesql/main.py --data ILI --drop-last-score"),
    "tvdn-exchange": Study("paper", f"--model tvdn --data Exchange {SEEDS}"),
    "side-by-side": Study(
        "compare",
        "--model tqnet,ctpnet,tvdn,timesql,dlinear --data ETTh1 --horizon 96 --seed 2024,2025",
    ),
    "period": Study(
        "claim",
        "configs/tqnet/period.py --period 23,24",
        claims=(Claim("The true period beats a wrong one", "period", 24, 23),),
    ),
    "blocks": Study(
        "claim",
        "configs/ctpnet/each_block.py",
        claims=tuple(map(_block, ("channel", "trend", "period"))),
    ),
    "schedule": Study(
        "claim",
        "configs/tvdn/schedule.py --set model.schedule=split,joint",
        claims=(Claim("Split training beats joint", "model.schedule", "split", "joint"),),
    ),
    "scales": Study(
        "claim",
        "configs/timesql/scales.py",
        claims=(Claim("Three scales beat one", "variant", "three scales", "one scale"),),
    ),
    "loss": Study(
        "claim",
        f"--model timesql --data ETTh1 --loss sql,mse {SEEDS}",
        claims=(Claim("The smooth quadratic loss beats MSE", "loss", "sql", "mse"),),
    ),
    "search-best": Study("search", "configs/search/best.py"),
    "search-finalists": Study("search", "configs/search/best_finalists.py"),
    "search-rate": Study("search", "configs/search/best_rate.py"),
    "search-ctpnet": Study("search", "configs/search/ctpnet.py"),
    "search-tvdn": Study("search", "configs/search/tvdn.py"),
    "best-etth1": Study("best", f"--recipe best --data ETTh1 {FOUR} {SEEDS}", 0.415),
    "best-weather": Study("best", f"--recipe best --data Weather {FOUR}", 0.234),
    "best-etth1-336": Study(
        "best", f"--recipe best --data ETTh1 --lookback 336 {FOUR} {SEEDS}", 0.399
    ),
}
