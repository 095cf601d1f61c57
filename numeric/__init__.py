"""The floating-point and data layer of nonortho. Import what you need from `nonortho`."""
