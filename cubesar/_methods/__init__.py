"""The methods: each file composes stages, and reads like its flow chart."""
