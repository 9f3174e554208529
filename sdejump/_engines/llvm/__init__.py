"""From a tape to vector machine code, with one path in each SIMD lane."""
