"""The working behind a result, as a page that `verify` takes."""
