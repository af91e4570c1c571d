# Support code that Cython writes for the other modules (see setup.py). It has no names to import.
