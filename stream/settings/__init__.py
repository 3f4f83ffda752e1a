"""The sections of the settings that concern input and Kafka."""
