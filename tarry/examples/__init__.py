"""Applications to try: `tarry serve tarry.examples.refund`."""
