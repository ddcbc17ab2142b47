"""Writing LLVM text. It knows nothing of models or of the IR, and does not load LLVM."""
