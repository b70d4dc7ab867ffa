"""The proportional split of arc flows among their sources, and what can be read from a source's flow."""
