"""Build the API reference from the docstrings: python docs/build_api.py FOLDER"""

import sys
from pathlib import Path

import pdoc
import pdoc.render

import widefit

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for package in (widefit, widefit.simulate):
        for name in package.__all__:
            getattr(package, name)  # Names load on first use, and pdoc reads only loaded ones.
    pdoc.render.configure(docformat="numpy", show_source=False)
    pdoc.pdoc("widefit", output_directory=folder)
    print(f"The reference is at {folder / 'index.html'}")
