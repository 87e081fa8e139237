"""Lists in notices."""

MOST_LISTED = 6


def listed(noun, items):
    """Such as "line 3" or "columns 'a', 'b'". A long list is cut."""
    items = list(items)
    more = f" and {len(items) - MOST_LISTED} more" if len(items) > MOST_LISTED else ""
    return f"{noun}{'s' * (len(items) > 1)} {', '.join(map(str, items[:MOST_LISTED]))}{more}"


def columns_named(names):
    return listed("column", map(repr, names))
