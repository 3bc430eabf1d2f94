"""The public functions. Import them from `tspo`."""
