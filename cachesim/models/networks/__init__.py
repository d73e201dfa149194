"""Torch modules. They are imported only when a model is used."""
