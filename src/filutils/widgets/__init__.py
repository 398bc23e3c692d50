"""What napari and notebooks share: the forms, the session behind them and each stage's view.

Nothing here imports a GUI toolkit, and nothing here is public.
"""

__all__: list[str] = []
