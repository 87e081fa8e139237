"""The ground floor: the extension, argument checks, warning classes, optional imports and machine limits."""
