"""The compiled loops of the baselines, each file under the class of the same name."""
