"""Making an ensemble's record: from fitted members, or by fitting them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from longvol.arrays import Floats
from longvol.errors import InputError
from longvol.inference.dynamics.simulate import settled_state
from longvol.inference.estimate.estimate import Estimate
from longvol.inference.estimate.tails import estimate_tails
from longvol.inference.fitting.combined import (
    Combined,
    averaged,
    one_step,
    shocks_spec,
    standardised,
)
from longvol.inference.fitting.data import REGRESSORS, Data, read_by
from longvol.inference.fitting.fitted import Fitted, Stages
from longvol.inference.fitting.members import Member
from longvol.inference.forecast.combined import Clustering
from longvol.inference.likelihood.coefficients import Coefficients
from longvol.models.ensemble import LEAST_NU, EnsembleSpec
from longvol.models.layout import layout_of
from longvol.models.presets import member_specs
from longvol.models.spec import Spec

MemberFitter = Callable[[Spec, Data, Fitted | None], Fitted]
"""Fits a model, following an earlier fit of it if there is one."""


def fit_ensemble(
    spec: EnsembleSpec, data: Data, cov_type: str | None, near: Fitted | None, fit: MemberFitter
) -> Combined:
    earlier = {m.label: m.fit for m in near.members} if isinstance(near, Combined) else {}
    members, refusals = [], {}
    wanted = member_specs(spec, data.measure is not None)
    for what in REGRESSORS:
        if getattr(spec, what) and not any(getattr(each.spec, what) for each in wanted):
            raise InputError(f"No member of this ensemble reads {what}. Leave it out.")
    for label, weight, member in wanted:
        own, last = read_by(member, data), earlier.get(label)
        try:
            found = fit(member, own, last)
            if found.status == "failed" and last:
                found = fit(member, own, None)
            if not spec.members and found.params["nu"] < LEAST_NU:
                held = tuple(sorted((*member.fixed, ("nu", LEAST_NU))))
                found = fit(replace(member, fixed=held), own, None)
            members.append(Member(label, weight, found))
        except InputError as error:
            refusals[label] = error
    if not members:
        raise next(iter(refusals.values()))
    if data.measure is not None and not any(each.fit.spec.needs_measure for each in members):
        raise next(refusals[each.label] for each in wanted if each.spec.needs_measure)
    remarks = [f"{label} was left out. {error}" for label, error in refusals.items()]
    return combine(spec, members, data, cov_type, remarks)


def combine(
    spec: EnsembleSpec,
    members: Sequence[Member],
    data: Data,
    cov_type: str | None,
    remarks: Sequence[str] = (),
) -> Combined:
    """Estimate the tails on the members' estimation sample, which is `data`."""
    spec, data, _ = _like_members(spec, data, members[0].fit)
    days, traded = one_step(members, 0, len(data)), data.traded
    shocks = standardised(spec, data, days)[traded]
    moves = shocks[shocks != 0] if spec.zero_share else shocks
    found = estimate_tails(replace(shocks_spec(spec), zero_share=0.0), moves, cov_type)
    remarks = [*found.notes, *remarks, *_shared_notes(members)]
    status = found.status
    if all(each.fit.status == "failed" for each in members):
        status, remarks = "failed", [f"Every member failed. {members[0].fit.notes[0]}", *remarks]
    own = Estimate(found.theta[1:], found.covariance[1:, 1:], status, tuple(dict.fromkeys(remarks)))
    clustering = Clustering.estimate((days[1] / data.scales**2)[traded], shocks)
    return assembled(spec, members, data, days, own, cov_type, clustering)


def assembled(
    spec: EnsembleSpec,
    members: Sequence[Member],
    data: Data,
    days: Floats,
    own: Estimate,
    cov_type: str | None,
    clustering: Clustering,
) -> Combined:
    """The record over the estimation sample, whose `days` are the members' `one_step`."""
    spec, data, stages = _like_members(spec, data, members[0].fit)
    results = averaged(spec, own.theta, data, days)
    carry = settled_state(Coefficients(layout_of(spec)).set(own.theta), None)
    return Combined(
        *(spec, own, cov_type, stages, (results,), carry, np.empty(0), len(data), results.total),
        members=tuple(members),
        clustering=clustering,
    )


def _like_members(
    spec: EnsembleSpec, data: Data, member: Fitted
) -> tuple[EnsembleSpec, Data, Stages]:
    """Halts, zeros and the time-of-day factor depend on the returns alone, so all share them."""
    seasonality, rule = member.stages.seasonality, member.stages.zero_rule
    return (
        replace(spec, zero_share=member.spec.zero_share),
        replace(data, halted=member.data.halted, factors=member.data.factors, labels=None),
        Stages(seasonality, parameters=seasonality.nparams if seasonality else 0, zero_rule=rule),
    )


def _shared_notes(members: Sequence[Member]) -> list[str]:
    """What all members say, or all that read the measure say of it, is about the data."""
    fits = [each.fit for each in members]
    readers = [fit for fit in fits if fit.spec.needs_measure]
    return [
        *(note for note in _said_by_all(fits) if "standard errors" not in note.lower()),
        *(note for note in _said_by_all(readers) if "measure" in note),
    ]


def _said_by_all(fits: Sequence[Fitted]) -> list[str]:
    notes = fits[0].notes if fits else ()
    return [note for note in notes if all(note in fit.notes for fit in fits)]
