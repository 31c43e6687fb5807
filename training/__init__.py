"""Train the scores behind the verdict: `make train-verdict`."""
