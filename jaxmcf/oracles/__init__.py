"""A problem and the kernels, joined: given arc costs, the cheapest routing."""
