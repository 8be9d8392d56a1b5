import importlib
import warnings

# PettingZoo's test helpers load its own example games in a way that it has deprecated.
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "The old environment creation API", DeprecationWarning)
    importlib.import_module("pettingzoo.test")
