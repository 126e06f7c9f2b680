# The routines that the kernels take from SciPy. Declaring them here spares the build from installing SciPy and NumPy,
# and from parsing all of LAPACK. A kernel still binds to the installed SciPy on import, and Cython checks each signature
# then. The name of the type `d` is part of a signature.
