"""The model as napari's layers, and the user's layers as the model's inputs. No Qt."""
