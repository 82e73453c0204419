"""The plant as a whole, from operating points. `model.py` states the model; `watch.py` is the way in."""
