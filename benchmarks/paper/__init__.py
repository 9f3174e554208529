"""The experiments of Kelly, Lord and Sun (arXiv:2312.06910)."""
