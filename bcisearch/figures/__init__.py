"""The figures, drawn with Matplotlib and MNE. `catalogue.py` lists them."""
