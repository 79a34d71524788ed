"""Results that were saved: `load`, and ``jaxmrit show``."""
