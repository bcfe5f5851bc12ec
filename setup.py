"""Builds the C part. It is optional: without a compiler the package installs with its Python twin."""

import sysconfig

from setuptools import setup

# Free-threaded interpreters have no stable ABI.
STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")

setup(
    cffi_modules=["csrc/build_ffi.py:ffi"],
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
)
