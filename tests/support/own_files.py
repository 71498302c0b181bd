"""A researcher's files: a model, its helper, and a config that imports the model."""

from tests.support.sweeps import cycles

FILES = {
    "helpers.py": "GAIN = 1.0\n\ndef scaled(y):\n    return y * 2\n",
    "mine.py": """
import flax.linen as nn
from helpers import scaled

class Mine(nn.Module):
    horizon: int

    @nn.compact
    def __call__(self, x):
        return scaled(nn.Dense(self.horizon)(x))

def cubed(forecast, target):
    return abs(forecast - target) ** 3

def peak(forecast, target):
    return abs(forecast - target).max()
""",
    "study.py": """
from mine import Mine

def get_config():
    return {"model": Mine, "lookback": 8, "horizon": 4, "epochs": 1}  # The config's own words.
""",
}
SHORT = {"lookback": 8, "horizon": 4, "epochs": 1}
FLAGS = ["--data", "waves.csv", "--lookback", 8, "--horizon", 4, "--epochs", 1, "--no-report"]


def write_files(folder):
    folder.mkdir(exist_ok=True)
    for name, text in FILES.items():
        (folder / name).write_text(text)
    cycles().to_csv(folder / "waves.csv", index=False)
    return folder


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
