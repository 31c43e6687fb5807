"""When faulty rows may be dropped. Many of them are a sign that the file is misunderstood."""

DROP_HINT = " To pass over such rows, give --bad-rows drop (bad_rows='drop')."


def are_few(count: int, total: int) -> bool:
    """Few enough to be slips, so that we may suggest dropping them."""
    return count <= max(min(2, total // 4), total / 50)


def may_be_dropped(count: int, total: int) -> bool:
    """Few enough to drop if the user asks for it."""
    return count <= max(1, total / 4)
