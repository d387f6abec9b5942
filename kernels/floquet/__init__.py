"""Proposed cycles, confirmed with their Floquet multipliers: see `interface`.

The device follows the cycle with its variational equations. The host does the small dense
algebra, for only the cells that are proposed.
"""
