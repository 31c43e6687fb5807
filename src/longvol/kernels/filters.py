"""A filter and its backward pass around a family's steps, with labels and feedback seen to."""

from collections.abc import Callable

from longvol.arrays import Ints
from longvol.kernels.compiler import recursion
from longvol.kernels.lags import feedback, feedback_back, has_feedback, label_at
from longvol.kernels.records import FEEDBACK, LEAST_VARIANCE, MOST_VARIANCE, Workspace


def filter_loop(
    next_variance: Callable[..., float], observe: Callable[..., None], keep: Callable[..., None]
) -> Callable[[Workspace, Ints | None], bool]:
    """`keep(s, tape, row, t)` puts on the tape what the backward pass needs of day t's state."""

    @recursion
    def forward(work: Workspace, labels: Ints | None) -> bool:
        general, resid, tape = labels is not None, work.resid, work.tape
        for row in range(len(resid)):
            s, ring = work.states[row], work.rings[row]
            for t in range(resid.shape[1]):
                c = work.coefficients[row + label_at(labels, t)]
                h = next_variance(c, s, ring, work.offset[row, t], general)
                if not LEAST_VARIANCE < h < MOST_VARIANCE:
                    return False
                work.variance[row, t] = h
                if labels is not None and has_feedback(c):
                    tape[FEEDBACK, row, t] = feedback(c, s, h)
                    resid[row, t] -= tape[FEEDBACK, row, t]
                observe(c, s, resid[row, t], general)
                keep(s, tape, row, t)
        return True

    return forward


def adjoint_loop(
    news_back: Callable[..., float], variance_back: Callable[..., float]
) -> Callable[[Workspace, Ints | None], None]:
    """The state holds the adjoints of what it held going forward. Both steps take (c, g, s, work,
    row, t). `news_back` gives the adjoint of e_t through later days. `variance_back` also takes
    that of ln h_t, moves the state back a day and gives the adjoint of omega_t.
    """

    @recursion
    def backward(work: Workspace, labels: Ints | None) -> None:
        for row in range(len(work.resid)):
            s = work.states[row]
            for t in range(work.resid.shape[1] - 1, -1, -1):
                variant = row + label_at(labels, t)
                c, g = work.coefficients[variant], work.gradients[variant]
                e_bar = work.resid_bar[row, t] + news_back(c, g, s, work, row, t)
                h_bar = work.log_variance_bar[row, t]
                if labels is not None and has_feedback(c):
                    e, h = work.resid[row, t], work.variance[row, t]
                    e_bar, premium_bar = feedback_back(c, g, s, e_bar, e, h)
                    h_bar += premium_bar
                omega_bar = variance_back(c, g, s, work, row, t, h_bar)
                g.omega += omega_bar
                g.mu -= e_bar
                work.resid_bar[row, t], work.log_variance_bar[row, t] = e_bar, omega_bar

    return backward
