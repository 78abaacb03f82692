"""Outer codes, their patches and decoders, and the layouts that give each role a code."""

from ftqlbm.outer.codes import Code

__all__ = ["Code"]
