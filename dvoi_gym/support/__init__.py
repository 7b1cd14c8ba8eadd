"""What every layer uses: errors, messages, array types, atomic writes and BLAS threads."""
