"""Rotation: the methods in `rotate`, their criteria, and the descent that minimises one."""
