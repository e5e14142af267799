"""The passes of Cox and Fine-Gray regression."""
