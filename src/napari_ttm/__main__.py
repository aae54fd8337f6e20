"""`python -m napari_ttm`."""

from napari_ttm.cli import main

if __name__ == "__main__":
    main()
