"""The commands that draw a picture of a cube, a module for each."""
