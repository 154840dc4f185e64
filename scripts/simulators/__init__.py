"""Make fresh recordings whose sources and turns are known."""
