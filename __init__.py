"""Parameter sweeps of predator-prey models, labelled by long-run regime.

A spec names a model and the values to sweep. Each combination of values is a cell, and the results
of all cells form a cube, which is an `xarray.Dataset`.

    >>> import refugia
    >>> spec = {"model": "holling2_refuge", "parameters": {"m": [0.6, 0.85, 0.95]}}
    >>> cube = refugia.run(spec)
    >>> print(refugia.labels(cube).values)
    ['cycles' 'coexistence' 'extinction']

To sweep:            run, check, status, load_spec, open_cube, spec_of
To read a cube:      labels, orbit, boundaries, write_boundaries, curves, attractors, equilibria,
                     shares, sensitivity, export, audit
To draw:             draw_map, draw_orbit, draw_diagram, draw_attractors, draw_portrait,
                     draw_dispersion
To define a model:   read_model, builtin_model, model_from_function, delay, model_text
To serve over HTTP:  serve

Each name is imported when it is first used. `refugia --help` lists the same work as commands.
"""

import lazy_loader

# The public names are listed in __init__.pyi, where type checkers see them too.
_load, _, _names = lazy_loader.attach_stub(__name__, __file__)
_LAYERS = ("analysis", "cli", "kernels", "schemas", "service", "sweeps")
__all__ = [name for name in _names if name not in _LAYERS]  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("refugia")
    return _load(name)


def __dir__() -> list[str]:
    return [*_names, "__version__"]
