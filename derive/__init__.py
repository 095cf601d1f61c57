"""The exact and symbolic layer of nonortho. Import what you need from `nonortho`."""
