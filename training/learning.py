"""From the worlds' features to networks, the weights of their scores, and the null distributions."""

import warnings
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from longvol.inference.verdict.scores import QUESTIONS, Networks, Reference, log_ratios, presence
from training.samples import LENGTHS, SEED
from training.worlds import WORLDS

FOLDS, HIDDEN = 5, 96
# Each stage's learning rate and passes over the data.
SCHEDULE = ((2e-3, 5), (6e-4, 4), (1.5e-4, 3))
PENALTY = 0.1
AXES = 60
# The level at which the worlds are balanced, and the steps taken to balance them.
LEVEL, BALANCING_STEPS = 0.05, 40
# No null world's weight falls below this share of the largest. Otherwise a score could ignore
# what is easy in these worlds, and be fooled by a process that lies between them.
LEAST_WEIGHT = 0.05
# The weight of a world with both things, beside one with only the thing asked about.
BOTH_WEIGHT = 0.25
MEMORY, SHIFTS = np.array([(world.memory, world.shifts) for world in WORLDS]).T


def learn(samples, jobs):
    order = np.lexsort((samples.world, samples.band))
    features, octaves, band, world = (column[order] for column in samples)
    fold = np.arange(len(world)) % FOLDS
    networks = _networks(features, world, fold, jobs)
    unseen = np.empty((len(world), len(WORLDS)))
    for k in range(FOLDS):
        unseen[fold == k] = networks.log_probabilities(features[fold == k])[k]

    has = presence(MEMORY, SHIFTS)
    bands = [band == each for each in range(len(LENGTHS))]
    weights = np.array([[_balance(unseen[b], world[b], has[q]) for q in QUESTIONS] for b in bands])
    scores = [log_ratios(unseen, weights[band, q], has[q]) for q in QUESTIONS]
    variances, axes = np.linalg.eigh(np.cov((features - networks.centre) / networks.spread, rowvar=False))
    kinds = [kind[world] for kind in (~MEMORY & ~SHIFTS, SHIFTS & ~MEMORY, MEMORY & ~SHIFTS)]
    quantiles = [[np.quantile(octaves[b & k], (0.1, 0.5, 0.9), axis=0) for k in kinds] for b in bands]
    reference = Reference(
        networks=networks,
        names=np.array([each.name for each in WORLDS]),
        memory=MEMORY,
        shifts=SHIFTS,
        lengths=LENGTHS,
        log_weights=weights,
        counts=np.array([np.bincount(world[b]) for b in bands]),
        scores=np.column_stack(scores).astype(np.float16),
        axes=axes.T[-AXES:].astype(np.float16),
        axis_variances=np.append(variances[-AXES:], variances[:-AXES].mean()),
        farthest=np.empty(0),
        octave_bands=np.array(quantiles),
    )
    farthest = [np.quantile(reference.distance(features[b]), 0.995) for b in bands]
    return replace(reference, farthest=np.array(farthest))


def _networks(features, world, fold, jobs):
    """A network for each fold, trained on the others, and rounded as it will be stored."""
    unfitted = Networks(features.mean(axis=0), features.std(axis=0) + 1e-3, *[np.empty(0)] * 4)
    inputs = unfitted.inputs(features)
    layers = Parallel(jobs)(
        delayed(_network)(inputs[fold != k], world[fold != k], SEED + k) for k in range(FOLDS)
    )
    stacked = (np.array(each, np.float16) for each in zip(*layers, strict=True))
    return Networks(unfitted.centre, unfitted.spread, *stacked)


def _network(inputs, world, seed):
    network = MLPClassifier(
        (HIDDEN,),
        alpha=PENALTY,
        batch_size=256,
        warm_start=True,
        random_state=np.random.RandomState(seed),
    )
    for rate, passes in SCHEDULE:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            network.set_params(learning_rate_init=rate, max_iter=passes).fit(inputs, world)
    return network.coefs_[0], network.intercepts_[0], network.coefs_[1], network.intercepts_[1]


def _balance(log_probabilities, world, has):
    """Log weights under which no null world passes the threshold much more often than another.

    This approaches the least favourable mixture of the null worlds, whose likelihood ratio is the
    most powerful test that keeps its level in every one of them.
    """
    counts = np.bincount(world)
    logs = np.where(has & MEMORY & SHIFTS, np.log(BOTH_WEIGHT), 0.0)
    nulls, lacking = np.flatnonzero(~has), ~has[world]
    log_probabilities, world = log_probabilities[lacking] - np.log(counts), world[lacking]
    for _ in range(BALANCING_STEPS):
        scores = log_ratios(log_probabilities, logs, has)
        thresholds = np.array([np.quantile(scores[world == null], 1 - LEVEL) for null in nulls])
        moved = logs[nulls] + 0.3 * (thresholds - thresholds.max())
        logs[nulls] = np.maximum(moved - moved.max(), np.log(LEAST_WEIGHT))
    return logs - np.log(counts)
