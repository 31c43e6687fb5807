"""Forecast each day from the returns before it, refitting as time goes on, and score the result."""

from longvol.workflows.backtest.run import backtest as backtest
