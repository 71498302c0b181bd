"""Print pip constraints that hold each dependency at the lower bound in pyproject.toml."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["slurm"] + extras["tensorboard"]:
    name, lowest = requirement.split(">=")
    print(f"{name}=={lowest}")

# pandas 2.2 cannot itself use the time zones of a later dateutil, and a test hands it one.
print("python-dateutil<=2.9.0.post0")
