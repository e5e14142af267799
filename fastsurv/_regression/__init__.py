"""Cox and Fine-Gray regression, and what follows from a fit."""
