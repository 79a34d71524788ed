"""The numeric core: JAX arrays of fixed shape in, JAX arrays of fixed shape out.

Every function here expects to be traced inside ``jax.enable_x64()``. None uses ``argmax`` or a
float ``cumsum`` on the path of ``jaxmrit.core``: JAX lowers those after the scope has closed, and
then fails on 64-bit operands.
"""
