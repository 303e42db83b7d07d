"""Decides whether concurrent gets, incr and cas on one counter could have happened one at a time.

Every change raises the counter, so the values give the only possible order and no search is
needed. It remains to give each operation an instant, in that order, between its start and its end.
"""

import collections
import math

from history import Violation

# `before` and `after` are the counter's values: equal for a read. For a cas, `before` is the value
# that its token was read with, and `after` is None if it was refused. Only reads have a `token`.
Operation = collections.namedtuple("Operation", "began ended before after token", defaults=[None])


def check(initial, operations):
    """Raises Violation unless the operations, all of which have ended, are linearizable."""
    _check_tokens(operations)
    placed = sorted((each for each in operations if each.after is not None),
                    key=lambda each: (each.after, each.before, each.began))
    value, instant = initial, -math.inf
    replaced_at = {}
    for operation in placed:
        if operation.before != value:
            raise Violation(f"lost or invented update: {operation} follows the value {value}")
        # The earliest instant leaves the most room for those that follow.
        instant = max(instant, operation.began)
        if instant > operation.ended:
            raise Violation(f"out of order: {operation} must follow one that began at {instant}")
        if operation.after != value:
            replaced_at[value], value = instant, operation.after
    for operation in operations:
        if operation.after is None:
            if replaced_at.get(operation.before, math.inf) > operation.ended:
                raise Violation(f"cas refused though nothing had changed: {operation}")


def _check_tokens(operations):
    pairs = {(each.after, each.token) for each in operations if each.token is not None}
    if not len(pairs) == len(dict(pairs)) == len({token for _, token in pairs}):
        raise Violation(f"values and CAS tokens are not one to one: {sorted(pairs)}")
