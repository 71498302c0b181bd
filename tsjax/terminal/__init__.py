"""What a command or a notebook prints: live progress, closing tables and forecasts."""
