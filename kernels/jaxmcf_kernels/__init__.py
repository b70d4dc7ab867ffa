"""Array kernels behind jaxmcf: arrays in, arrays out. Not a public interface."""
