"""Graphs with attributes.

Each format is parsed into a `attributed.Graph`, from which one function makes the network.
"""
