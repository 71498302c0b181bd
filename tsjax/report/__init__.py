"""Tables, statistics, plots and the HTML page."""
