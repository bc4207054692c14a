"""This machine's threads, memory, GPUs, cache folder and installed versions."""
