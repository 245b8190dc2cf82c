"""The check of a controller on the plant as the user gave it.

Nothing here uses the search's realisation, units or list of fixed modes. Points and poles are s in
continuous time and z - 1 in discrete time, where z itself has few digits near an integrator.
"""
