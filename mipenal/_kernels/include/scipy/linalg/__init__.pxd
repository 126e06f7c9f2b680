# Makes this a package, so that Cython prefers it to an installed SciPy.
