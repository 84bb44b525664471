"""From staged code to machine code: values that write LLVM instructions, and the cache."""
