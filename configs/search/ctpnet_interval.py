"""CTPNet's interval where a day is longer than the look-back, chosen by validation MSE."""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    config = ConfigDict()
    config.data = "Weather"
    config.model = "ctpnet"
    config.horizon = 96
    # The width keeps the encoding at four times the window's size.
    config.variants = {
        f"interval {interval}, width {width}, lr {lr:.0e}": {
            "model": {"interval": interval, "width": width, "hidden": 2 * width},
            "lr": lr,
        }
        for interval, width, lr in [(24, 16, 5e-3), (6, 64, 2e-3)]
    }
    return config
