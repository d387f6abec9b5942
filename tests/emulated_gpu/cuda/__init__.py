"""Hides any real package of this name."""
