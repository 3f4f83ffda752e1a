"""The detectors. Each scores a step against the past, and only then learns from it."""
