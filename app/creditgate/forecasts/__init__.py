"""Default-rate and loss forecasts under prior shift."""
