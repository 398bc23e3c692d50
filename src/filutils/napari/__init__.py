"""The napari plugin. Its contributions are listed in ``filutils/napari.yaml``."""

__all__: list[str] = []
