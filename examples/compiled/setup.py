"""Build with: python setup.py build_ext --inplace"""

from Cython.Build import cythonize
from setuptools import setup

import sdpfilter

setup(ext_modules=cythonize("disc.pyx", include_path=[sdpfilter.get_include()]))
