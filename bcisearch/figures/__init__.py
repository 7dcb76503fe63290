"""The figures. Only the modules that draw import Matplotlib."""
