"""The loops over input bytes. They have no bounds checks but their own."""
