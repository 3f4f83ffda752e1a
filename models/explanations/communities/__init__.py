"""Groups of nodes found from Colibri's factors, under labels that last."""
