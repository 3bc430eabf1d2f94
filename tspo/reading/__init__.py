"""This package reads files, frames and sequences as series on a regular time grid."""
