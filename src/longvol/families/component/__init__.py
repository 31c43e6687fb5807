"""CGARCH: a short-run variance that reverts to a moving long-run one."""
