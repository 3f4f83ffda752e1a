"""Which times resemble each other, which stand alone, and who makes them so: T3 and MT3."""
