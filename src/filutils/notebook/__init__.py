"""The napari plugin's forms in a Jupyter notebook, on ipywidgets and matplotlib."""

try:
    from filutils.notebook.arguments import same
    from filutils.notebook.explorer import Explorer, explore
except ModuleNotFoundError as error:
    if error.name not in ("ipywidgets", "psygnal"):
        raise
    raise ModuleNotFoundError(
        f'The notebook widgets need {error.name}. Run pip install ".[notebook]" in the folder '
        "of filutils.",
        name=error.name,
    ) from None

__all__ = ["Explorer", "explore", "same"]
