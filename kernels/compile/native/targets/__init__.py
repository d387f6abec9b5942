"""What differs between the machines that the front end compiles for.

`cpu` has SIMD vectors, with what is peculiar to `x86` and to `arm`. `nvidia` has threads.
"""
