"""The result of `analyze`: its findings, as a screen of text or as a report."""

import os

from longvol.io.atomic import check_writable, write_atomically
from longvol.report.page import notebook_html, page_html
from longvol.workflows.analyze.findings import Findings
from longvol.workflows.analyze.screen import screen_text
from longvol.workflows.analyze.sections import notebook_page, page


class Analysis(Findings):
    """The result of `analyze`. A part that could not be had is None, and `omitted` says why.

    Each ``plot`` method draws on ``ax``, or on a new pyplot figure, and returns the axes. Figures
    over time have any time-of-day factor divided out.

    Attributes
    ----------
    verdict : str
        That of `diagnose`, or "not tested" on too few returns.
    diagnosis : Diagnosis or None
        The evidence for it.
    table, fits, best
        The ranking by BIC, each model's fit and the winner's, as from `compare`, but with
        profile-likelihood intervals for d. The winner describes the sample best.
    memory : DataFrame
        For each model with long memory: ``family``, ``treatment`` (of structural change), ``d``
        with its 95% interval ``d_lower`` to ``d_upper``, ``looks_ahead``, and a ``note`` on the
        interval.
    description : Description
    breaks : ChangePoints or None
        In the returns standardised by GARCH.
    diagnostics, stability
        The winner's.
    forecaster : Fit or None
        The fit of ENSEMBLE. If that failed, a plain model's, and ``omitted["ensemble"]`` says why.
    forecast : DataFrame or None
        The forecaster's, for ten steps.
    autocorrelation : DataFrame or None
        Of absolute returns by lag: observed, and as each leading model implies it.
    backtest : Backtest or None
        ENSEMBLE, GJR-GARCH, the three leading models and GARCH, fitted to the first three quarters
        of the sample and checked on the last. Which models lead was decided on the whole sample.
    seasonal : bool
        Whether the returns were divided by a time-of-day factor.
    warnings : tuple of str
        What in the data may mislead.
    omitted : dict
        Why each missing part is missing.
    source : dict
        How it was made: ``file``, ``sheet``, ``column``, ``kind``, ``dropped`` and ``notes`` from
        `read_returns`; the returns' ``name``, ``nobs``, ``start`` and ``end``; and ``measure``,
        ``draws``, ``compound``, ``dist``, ``seed``, ``version`` and ``command``.
    """

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write the report, one file that needs no network. Without a path, return its text."""
        if path is None:
            return page_html(page(self, self._subject))
        check_writable(path)
        write_atomically(path, page_html(page(self, self._subject)))
        return None

    def __repr__(self) -> str:
        return screen_text(self, self._subject)

    def _repr_html_(self) -> str:
        return notebook_html(notebook_page(self, self._subject))
