"""The drawing behind `jaxmrit.plot`."""
